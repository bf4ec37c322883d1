// Servers and clients joined in memory, so that every runtime can test both roles, byte for byte.
import { decodeLatin1, encodeLatin1 } from '../../../src/core/io/bytes.ts'
import { createClient, serve } from '../../../src/http.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import { readMessage } from '../fuzz/targets/http.ts'
import { closing, here, onTestFinished, peer } from '../harness.ts'

/** A promise with its `resolve`. */
export function latch() {
  let resolve
  const promise = new Promise((settle) => {
    resolve = settle
  })
  return Object.assign(promise, { resolve })
}

/** One end of a connection, in the terms of a test: Latin-1 text and whole messages. */
export function talk(socket) {
  const reader = new Reader(socket)
  return {
    socket,
    reader,
    send: (data) => socket.write(typeof data === 'string' ? encodeLatin1(data) : data),
    head: async () => decodeLatin1(await reader.readUntil('\r\n\r\n')),
    request: () => readMessage(reader, 'request'),
    response: (method?) => readMessage(reader, 'response', method),
    rest: async () => decodeLatin1(await reader.readToEnd()),
    /** Settles when the other side has closed or broken the connection. */
    ended: () => reader.discard().catch(() => {}),
  }
}

export const field = (message, name) => message.fields.find(([actual]) => actual.toLowerCase() === name)?.[1]

export const ok = (body = '', headers = '') =>
  `HTTP/1.1 200 OK\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`

/** A client whose every connection is answered by `script(end, index)`. `dialled` lists where it connected. */
export function scripted(script, options = {}) {
  const dialled = []
  const scripts = []
  const transport = {
    async connect(to) {
      const [near, far] = socketPair()
      closing(far)
      scripts.push(
        Promise.resolve(script(talk(far), dialled.push(to) - 1)).catch(
          (error) => error.code === 'CLOSED' || Promise.reject(error),
        ),
      )
      return near
    },
  }
  const client = closing(createClient({ transport, ...options }))
  return {
    client,
    transport,
    dialled,
    finished: () => Promise.all(scripts),
    get: (init?, path = '/') => client.fetch(`http://a.test${path}`, init),
  }
}

/** A client whose requests each get the next of `answers`, on whichever connection. `seen` lists the requests. */
export function answering(answers, options?) {
  const seen = []
  const script = async (end) => {
    for (let request = await end.request(); request; request = await end.request()) {
      await end.send(answers[Math.min(seen.push(request), answers.length) - 1])
    }
  }
  return { ...scripted(script, options), seen }
}

/** `serve` over a transport in memory. `dial` gives a raw client, and `fetch` ours. */
export async function serving(handler, options = {}) {
  const waiting = []
  let changed = latch()
  let closed = false
  const listener = {
    port: 80,
    async accept() {
      for (; waiting.length === 0 && !closed; changed = latch()) await changed
      return waiting.shift() ?? null
    },
    async close() {
      closed = true
      changed.resolve()
    },
  }
  const transport = {
    listen: async () => listener,
    async connect() {
      const [near, far] = socketPair()
      waiting.push(Object.assign(far, { remoteAddress: { host: '192.0.2.7', port: 4711 } }))
      changed.resolve()
      return closing(near)
    },
  }
  const errors = []
  const onError = (error) => errors.push(error)
  const server = await serve({ port: 80, transport, onError, ...options }, handler)
  onTestFinished(() => server.close({ timeout: 1 }))
  const { fetch } = closing(createClient({ transport }))
  return { server, transport, errors, fetch, dial: async () => talk(await transport.connect()) }
}

/** A node:http or node:https server, and a client that trusts it. */
export async function nodeServer({ secure = false, ...server } = {}, options = {}) {
  const { ca } = await peer('certificates', 'pki')
  const { port } = await peer('http', 'start', { secure, ...server })
  const client = closing(createClient({ transport: here.transport, tls: { ca }, ...options }))
  const origin = `${secure ? 'https' : 'http'}://127.0.0.1:${port}`
  const fetch = (path, init?) => client.fetch(origin + path, init)
  return { origin, port, client, fetch, ask: async (path = '/', init?) => (await fetch(path, init)).json() }
}

/** A stream that gives these chunks, as text or bytes. A function among them is called and awaited in its turn. */
export function streamOf(...steps) {
  const cancelled = latch()
  async function pull(controller) {
    while (typeof steps[0] === 'function') await steps.shift()()
    const step = steps.shift()
    if (step === undefined) controller.close()
    else controller.enqueue(typeof step === 'string' ? encodeLatin1(step) : step)
  }
  const stream = new ReadableStream({ pull, cancel: () => cancelled.resolve() }, { highWaterMark: 0 })
  return Object.assign(stream, { cancelled })
}

export const never = () => new Promise(() => {})
