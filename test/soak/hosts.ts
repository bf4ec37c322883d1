// Runs a module in a process or an isolate of its own, so that its memory can be measured apart from its servers'.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { bundle } from '../launch/bundle.ts'
import { startWorker, workerConditions } from '../launch/miniflare.ts'
import { freePort } from '../peers/loopback.ts'

/**
 * Each takes the path of a module. `call(name, argument)` awaits one of its exports, with JSON both ways.
 * `liveMemory()` gives the bytes of heap and buffers that are left after garbage collection.
 */
export const hosts = { node: inNode, workerd: inWorkerd }

async function inNode(path) {
  const child = fork(new URL('node-host.ts', import.meta.url), [path], { execArgv: ['--expose-gc'] })
  const exited = once(child, 'exit')
  const died = () => exited.then(([code]) => Promise.reject(new Error(`The client's process exited with ${code}`)))
  async function ask(message) {
    child.send(message)
    const [{ value }] = await Promise.race([once(child, 'message'), died()])
    return value
  }
  return {
    call: (name, argument?) => ask({ name, argument }),
    liveMemory: () => ask({}),
    close: () => child.kill() && exited,
  }
}

/** A Durable Object runs the module, since only there can one pool serve many requests. */
const workerSource = (path) => `
  import * as module from ${JSON.stringify(path)}
  export class Host {
    async fetch(request) {
      const { name, argument } = await request.json()
      if (name) return Response.json({ value: await module[name](argument) })
      for (let round = 0; round < 3; round++) await scheduler.wait(50).then(() => gc())
      return Response.json({})
    }
  }
  export default { fetch: (request, { HOST }) => HOST.get(HOST.idFromName('only')).fetch(request) }`

async function inWorkerd(path) {
  process.env.MINIFLARE_WORKERD_V8_FLAGS ??= '--expose-gc'
  const code = await bundle(workerSource(path), workerConditions)
  const inspectorPort = await freePort()
  const durableObjects = { HOST: { className: 'Host', unsafePreventEviction: true } }
  const worker = await startWorker(code.path, { name: 'host', durableObjects, inspectorPort }).finally(code.close)
  async function ask(message) {
    const response = await worker.fetch('/', { method: 'POST', body: JSON.stringify(message) })
    if (!response.ok) throw new Error(`The Worker failed: ${await response.text()}`)
    return (await response.json()).value
  }
  return {
    call: (name, argument?) => ask({ name, argument }),
    liveMemory: () => ask({}).then(() => heapUsage(inspectorPort)),
    close: worker.close,
  }
}

/** The inspector is attached only for the moment, because while it is, it keeps errors and messages. */
async function heapUsage(inspectorPort) {
  const inspector = new WebSocket(`ws://127.0.0.1:${inspectorPort}/core:user:host`)
  await new Promise((resolve, reject) => Object.assign(inspector, { onopen: resolve, onerror: reject }))
  inspector.send(JSON.stringify({ id: 1, method: 'Runtime.getHeapUsage' }))
  for (;;) {
    const { id, result } = JSON.parse((await once(inspector, 'message'))[0].data)
    if (id !== 1) continue
    inspector.close()
    return result.usedSize + result.embedderHeapUsedSize + result.backingStorageSize
  }
}
