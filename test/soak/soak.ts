// Runs batches of requests through one set of clients while their connections are cut and dropped.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { hosts } from './hosts.ts'
import { startServers } from './servers.ts'

/** How many ms a request may wait at a time. It waits for a turn, a head and a body, and may be sent twice. */
const TIMEOUT = 3000
const BOUND = 30_000
/** While the network is sound, nothing should time out, however slow the machine. */
const CALM = { size: 300, timeout: 40_000, bound: 50_000 }
/** Dropped bodies are cancelled, and dropped gRPC calls reach their deadlines, within this many ms. */
const SETTLING_TIME = TIMEOUT + 500

/**
 * Makes `requests` requests on `runtime`, in batches of `batchSize`, and a few more over a sound network. Live memory is
 * measured after each of the counts in `measureAt`. The result's `problems` lists whatever went wrong.
 */
export async function soak(runtime, { requests, batchSize, measureAt = [] }) {
  await using cleanup = new AsyncDisposableStack()
  const servers = cleanup.adopt(await startServers(), (each) => each.close())
  const host = cleanup.adopt(await hosts[runtime](join(import.meta.dirname, 'traffic.ts')), (each) => each.close())
  await host.call('start', servers.targets)
  const reports = []
  const memory = {}
  for (let done = batchSize, round = 0; done <= requests; done += batchSize, round++) {
    const running = host.call('batch', { size: batchSize, timeout: TIMEOUT, bound: BOUND })
    reports.push((await Promise.all([running, disturb(servers.paths, round)]))[0])
    // Dropped bodies hold their connections until they are collected, and nginx takes only so many.
    await host.liveMemory()
    if (measureAt.includes(done)) memory[done] = await sleep(SETTLING_TIME).then(host.liveMemory)
  }
  for (const path of servers.paths) path.heal()
  await sleep(100)
  const calm = await host.call('batch', CALM)
  return { memory, ...judge(reports, calm, servers) }
}

/** Cuts a connection on each path, and drops one on one of them in turn. */
async function disturb(paths, round) {
  for (const fault of [() => paths.map((path) => path.cut()), () => paths[round % paths.length].drop()]) {
    await sleep(150)
    while (paths.some((path) => path.openConnections() === 0) && round === 0) await sleep(20)
    fault()
  }
}

function judge(reports, calm, { acted, paths }) {
  const all = [...reports, calm]
  const times = new Map()
  for (const name of acted()) times.set(name, (times.get(name) ?? 0) + 1)
  const answered = all.flatMap((report) => report.answered)
  const lost = reports.flatMap((report) => report.lost)
  const problems = [
    ...all.flatMap(({ wrong }) => wrong),
    ...calm.lost.map((error) => `Over a sound network, ${error}`),
    ...calm.kinds.filter((kind) => !calm.asMeant[kind]).map((kind) => `${kind} never ended as it was meant to`),
    ...[...times].filter(([, count]) => count > 1).map(([name, count]) => `${name} ran ${count} times`),
    ...answered.filter((name) => !times.has(name)).map((name) => `${name} was answered, but no server saw it`),
  ]
  const sum = (fault) => paths.reduce((total, { counts }) => total + counts[fault], 0)
  const slowest = Math.max(...all.map((report) => report.slowest))
  return { problems, posts: answered.length, lost: lost.length, slowest, cuts: sum('cuts'), drops: sum('drops') }
}
