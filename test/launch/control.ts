// The suite's line to Node: it runs test/peers on the suite's behalf, and gathers results.
import { randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { listenOnLoopback } from '../peers/loopback.ts'
import { parse, stringify } from '../suite/rpc-codec.ts'

export async function startControl(onResult) {
  const handles = new Map()
  const { promise: done, resolve: finish } = Promise.withResolvers()
  // Any page in any browser can reach a loopback port, so the routes lie under a secret.
  const secret = `/${randomUUID()}`

  async function call({ module, handle, name, args }) {
    const target = handles.get(handle) ?? (await import(/* @vite-ignore */ `../peers/${module}.ts`))
    const value = await target[name](...args)
    const plain = value?.constructor === Object
    const methods = plain ? Object.keys(value).filter((key) => typeof value[key] === 'function') : []
    if (methods.length > 0) handles.set(handles.size + 1, value)
    return { value, methods, handle: handles.size }
  }

  const routes = { [`${secret}/call`]: call, [`${secret}/result`]: onResult, [`${secret}/done`]: finish }
  const server = createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
    response.setHeader('access-control-allow-origin', '*')
    try {
      response.end(stringify((await routes[request.url](parse(await text(request)))) ?? null))
    } catch (error) {
      response.writeHead(500).end(String(error?.stack ?? error))
    }
  })
  const { port, close } = await listenOnLoopback(server)
  return { url: `http://127.0.0.1:${port}${secret}`, done, close }
}
