// `serve` against node:https under wrk, by the server's CPU time and peak memory:
// node bench/http-server.ts [--seconds 10] [--connections 1000] [--rounds 3] [-t contender]
import { execFile, fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs, promisify } from 'node:util'

const BODY = 'x'.repeat(1000)
const HEADERS = { 'content-type': 'text/plain' }

/** Each starts a server that calls `count` for each request, and gives its port. */
const contenders = {
  'node:https': (identity, count) =>
    nodeServer(identity, (_, response) => {
      count()
      response.writeHead(200, { ...HEADERS, 'content-length': BODY.length }).end(BODY)
    }),
  // What the standard Request and Response cost by themselves, in any server whose handlers use them.
  'node:https, Request and Response': (identity, count) =>
    nodeServer(identity, async ({ url, headers }, response) => {
      count(new Request(`https://${headers.host}${url}`, { headers, signal: new AbortController().signal }))
      const body = new Uint8Array(await new Response(BODY, { headers: HEADERS }).arrayBuffer())
      response.writeHead(200, { ...HEADERS, 'content-length': body.length }).end(body)
    }),
  async serve(identity, count) {
    const { serve } = await import('../src/http.ts')
    const handler = () => {
      count()
      return new Response(BODY, { headers: HEADERS })
    }
    return (await serve({ port: 0, tls: { identity } }, handler)).port
  },
}

let responses = 0
if (process.send) process.on('message', beServer).on('disconnect', () => process.exit())
else await measure()

async function measure() {
  const text = (fallback) => ({ type: 'string', default: fallback })
  const options = {
    seconds: text('10'),
    connections: text('1000'),
    rounds: text('3'),
    only: { ...text(''), short: 't' },
  }
  const { values } = parseArgs({ options })
  const { pki } = await import('../test/peers/certificates.ts')
  const { server: identity } = await pki()
  const names = Object.keys(contenders).filter((name) => name.includes(values.only))
  const samples = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = 0; round < Number(values.rounds); round++) {
    for (const name of names) samples[name].push(await load(name, identity, values))
  }
  const median = (name, key) => samples[name].map((sample) => sample[key]).sort((a, b) => a - b)[values.rounds >> 1]
  const shown = (name, key, unit) =>
    `${Math.round(median(name, key))} ${unit} (${(median(name, key) / median(names[0], key)).toFixed(2)} times)`
  console.log(`wrk, ${values.connections} TLS connections, 1 kB responses: CPU for each response, and peak memory`)
  for (const name of names) console.log(`  ${name.padEnd(34)}${shown(name, 'cpu', 'µs')}, ${shown(name, 'peak', 'MB')}`)
}

/** Measures for `seconds`, once the handshakes are over and the code is warm. */
async function load(name, identity, { seconds, connections }) {
  const child = fork(import.meta.filename)
  const ask = async (message) => (await Promise.all([once(child, 'message'), child.send(message)]))[0][0]
  const url = `https://127.0.0.1:${await ask({ name, identity })}/`
  const wrk = promisify(execFile)('wrk', ['-t1', `-c${connections}`, '-d600s', '--timeout', '60s', url])
  try {
    while ((await Promise.race([ask({}), wrk])).responses < 20_000 + 20 * connections) await sleep(250)
    const before = await ask({})
    await sleep(seconds * 1000)
    const after = await ask({})
    wrk.child.kill('SIGINT')
    const failure = /(Socket errors|Non-2xx).*/.exec((await wrk).stdout)
    if (failure) throw new Error(`${name}: ${failure[0]}`)
    return { cpu: (after.cpu - before.cpu) / (after.responses - before.responses), peak: after.peak }
  } finally {
    wrk.child.kill()
    child.disconnect()
  }
}

/** The child process: the first message starts the server, and each later one asks for its figures. */
async function beServer({ name, identity }) {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
  const figures = { responses, cpu: userCPUTime + systemCPUTime, peak: (maxRSS * 1024) / 1e6 }
  process.send(name ? await contenders[name](identity, () => responses++) : figures)
}

async function nodeServer(identity, handler) {
  const { createServer } = await import('node:https')
  const server = createServer({ ...identity, keepAliveTimeout: 75_000 }, handler)
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 2048 }), 'listening')
  return server.address().port
}
