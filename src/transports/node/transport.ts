import type { Socket as NetSocket, Server } from 'node:net'
import { getBuiltinModule, platform } from 'node:process'
import { AnywireError } from '../../core/errors.ts'
import { encodeUtf8 } from '../../core/io/bytes.ts'
import { race } from '../../core/io/deadline.ts'
import { destinationOf } from '../../core/io/dial.ts'
import { formatDestination } from '../../core/io/host.ts'
import { BaseListener, type Destination, type Socket, type Transport } from '../../core/io/socket.ts'
import { Condition } from '../../core/io/waiting.ts'
import { isOnWorkers } from '../workers/on-workers.ts'
import { directReads } from './direct-reads.ts'
import { NodeSocket } from './socket.ts'

/** TCP and Unix sockets through `node:net`: the default on Node and Bun. */
export const nodeTransport: Required<Transport> = {
  async connect(destination, { signal } = {}) {
    signal?.throwIfAborted()
    const to = destinationOf(destination)
    const { connect, getDefaultAutoSelectFamilyAttemptTimeout } = net()
    // Node drops an attempt for good when it moves on to a name's next address, by default too soon for a distant host.
    const autoSelectFamilyAttemptTimeout = Math.max(getDefaultAutoSelectFamilyAttemptTimeout(), 1500)
    const stream = connect({
      ...toNode(to),
      allowHalfOpen: true,
      noDelay: true,
      ...keepAlive(),
      autoSelectFamilyAttemptTimeout,
      ...directReads((chunk) => socket.receive(chunk)),
    })
    const socket: NodeSocket = new NodeSocket(stream)
    const opened = new Promise((resolve, reject) => {
      stream.once('connect', resolve)
      stream.once('error', (cause: NodeJS.ErrnoException) => {
        const message = `Could not connect to ${formatDestination(to)}: ${cause.code ?? cause.message}.`
        reject(new AnywireError('CONNECT_FAILED', message, { cause }))
      })
    })
    await race(opened, { signal }, 'connecting', () => stream.destroy())
    return socket
  },

  async listen(at) {
    const address = toNode('path' in at ? at : { host: at.host ?? '127.0.0.1', port: at.port })
    const server = net().createServer({ allowHalfOpen: true, noDelay: true, ...keepAlive() })
    await new Promise<void>((resolve, reject) => {
      server.on('error', (cause: NodeJS.ErrnoException) => {
        const message = `Could not listen on ${formatDestination(address)}: ${cause.code ?? cause.message}.`
        reject(new AnywireError('CONNECT_FAILED', message, { cause }))
      })
      server.listen({ ...address, backlog: MAX_UNACCEPTED }, resolve)
    })
    return new NodeListener(server)
  },
}

const MAX_UNACCEPTED = 4096

/** Shorter than the time for which common NATs and load balancers remember an idle connection. */
const KEEP_ALIVE_DELAY = 30_000

/** TCP keep-alive, so that an idle connection stays open and a dead one fails. The sockets of Workers have none. */
function keepAlive(): { keepAlive?: boolean; keepAliveInitialDelay?: number } {
  return isOnWorkers() ? {} : { keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_DELAY }
}

/** Not imported, because a bundler's alias may lead `node:net` to anywire/compat/net, which is built on this. */
function net(): typeof import('node:net') {
  return getBuiltinModule('node:net')
}

function toNode(to: Destination): Destination {
  if (!('path' in to)) return { host: to.host, port: to.port }
  // Node 20 cuts a longer path short without a word, and so would use another file.
  const limit = platform === 'linux' ? 107 : 103
  if (platform !== 'win32' && encodeUtf8(to.path).length > limit) {
    throw new AnywireError('CONNECT_FAILED', `The path of a Unix socket can be at most ${limit} bytes long.`)
  }
  return { path: to.path }
}

class NodeListener extends BaseListener {
  readonly port: number
  readonly #server: Server
  readonly #unaccepted: NodeSocket[] = []
  readonly #changed = new Condition()

  constructor(server: Server) {
    super()
    const address = server.address()
    this.port = typeof address === 'object' && address ? address.port : 0
    this.#server = server.on('connection', (stream: NetSocket) => {
      if (this.#unaccepted.length >= MAX_UNACCEPTED) return void stream.destroy()
      this.#unaccepted.push(new NodeSocket(stream))
      this.#changed.wakeAll()
    })
  }

  async accept(): Promise<Socket | null> {
    while (this.#server.listening && this.#unaccepted.length === 0) await this.#changed.wait()
    return this.#unaccepted.shift() ?? null
  }

  async close(): Promise<void> {
    if (this.#server.listening) this.#server.close()
    for (const socket of this.#unaccepted.splice(0)) void socket.abort()
    this.#changed.wakeAll()
  }
}
