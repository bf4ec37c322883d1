// Plain node:net servers, for testing transports.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { listenOnLoopback, scratchFolder } from './loopback.ts'

const serve = (handler) => listenOnLoopback(createServer({ allowHalfOpen: true, noDelay: true }, handler))

/** Copies both ways, with backpressure and half-close. When one side breaks, so does the other. */
export function splice(a, b) {
  for (const [from, to] of [
    [a, b],
    [b, a],
  ]) {
    from.on('error', () => to.destroy()).on('close', () => to.end().resume())
    from.pipe(to)
  }
}

/** Joins each connection to the next one, so that a test holds both ends of a real TCP path. */
export function junction() {
  let waiting
  return serve((socket) => {
    if (waiting) splice(waiting, socket)
    waiting = waiting ? undefined : socket
  })
}

export function echo() {
  return serve((socket) => socket.pipe(socket))
}

/**
 * Answers each chunk that it receives with the next of `replies`; `null` hangs up, and after the last it is silent.
 * `spokenTo` waits for the first chunk. `heard` waits until the client has gone, and gives all that it sent.
 */
export async function scripted(...replies) {
  const spokenTo = Promise.withResolvers()
  const heard = Promise.withResolvers()
  const server = await serve((socket) => {
    const chunks = []
    const finish = () => heard.resolve(Buffer.concat(chunks))
    socket.on('end', finish).on('close', finish)
    socket.on('data', (chunk) => {
      spokenTo.resolve()
      const reply = replies[chunks.push(chunk) - 1]
      if (reply === null) socket.end()
      else if (reply) socket.write(reply)
    })
  })
  return { ...server, spokenTo: () => spokenTo.promise, heard: () => heard.promise }
}

/** Resets each connection once it has spoken. */
export function resetting() {
  return serve((socket) => socket.once('data', () => socket.resetAndDestroy()))
}

/** Answers each connection's first chunk with `text`, and resets it in the same breath. */
export function cutting(text) {
  return serve((socket) => socket.once('data', () => socket.write(text) && socket.resetAndDestroy()))
}

/** A port that refuses connections. It is the near end of a connection of ours, so no other program can take it. */
export async function refusing() {
  const server = await serve(() => {})
  const holder = connect({ host: '127.0.0.1', port: server.port, localAddress: '127.0.0.1' }).on('error', () => {})
  await once(holder, 'connect')
  return { port: holder.localPort, close: server.close }
}

/** A path where a test may make a Unix socket. */
export async function socketPath() {
  const folder = await scratchFolder()
  return { path: join(folder.path, 'socket'), close: folder.close }
}

export async function unixEcho() {
  const { path, close } = await socketPath()
  const server = createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket))
  await once(server.listen(path), 'listening')
  return { path, close: () => server.close() && close() }
}

/** Sends `text` to a test's own listener, half-closes, and returns the whole answer. */
export async function ask(where, text) {
  const socket = connect({ host: '127.0.0.1', ...where, allowHalfOpen: true }).end(text)
  return Buffer.concat(await socket.toArray()).toString()
}
