import { AnywireError } from '../../../core/errors.ts'
import { normalizeHost } from '../../../core/io/host.ts'
import {
  Closeable,
  type ConnectOptions,
  type Destination,
  type Socket,
  type Transport,
} from '../../../core/io/socket.ts'
import { checkInteger } from '../../../core/options.ts'
import { RawSession } from './raw-session.ts'
import { type BridgeOptions, type ClientSettings, clientSettings } from './settings.ts'
import { WispSession } from './wisp-session.ts'

/** A Transport through a bridge. */
export interface BridgeTransport extends Transport, AsyncDisposable {
  /** Closes the WebSocket now. Open sockets fail with `CLOSED`, and so does every later `connect`. */
  close(): Promise<void>
}

/**
 * A Transport that reaches TCP through a Wisp server, such as `serveBridge`, or through websockify. All its sockets
 * share one WebSocket, which is opened when the first needs it, and again if it has dropped or its grant has expired.
 */
export function bridge(url: string | URL, options: BridgeOptions = {}): BridgeTransport {
  return new BridgeClient(clientSettings(url, options))
}

/** A connect moves to a new WebSocket when its grant has expired or its server is closing. Both can happen in turn. */
const MAX_ATTEMPTS = 3

type Session = WispSession | RawSession

class BridgeClient extends Closeable implements BridgeTransport {
  readonly #settings: ClientSettings
  readonly #sessions = new Set<Session>()
  #current: Session | undefined
  #closed = false

  constructor(settings: ClientSettings) {
    super()
    this.#settings = settings
  }

  async connect(to: Destination, { signal }: ConnectOptions = {}): Promise<Socket> {
    signal?.throwIfAborted()
    if (this.#closed) throw closedTransport()
    if ('path' in to) throw new AnywireError('UNSUPPORTED', 'A bridge cannot reach a Unix socket. Give host and port.')
    const destination = { host: normalizeHost(to.host), port: checkInteger(to.port, 'port', 1, 65_535) }
    for (let attempt = 1; ; attempt++) {
      const session = this.#current?.usable ? this.#current : this.#start()
      try {
        return await session.connect(destination, signal)
      } catch (error) {
        if (attempt === MAX_ATTEMPTS || !session.mayRetry(error)) throw error
        if (this.#closed) throw closedTransport()
      }
    }
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const session of this.#sessions) session.end(closedTransport())
  }

  #start(): Session {
    const Kind = this.#settings.raw ? RawSession : WispSession
    const session: Session = new Kind(this.#settings, () => this.#sessions.delete(session))
    this.#sessions.add(session)
    this.#current = session
    return session
  }
}

function closedTransport(): AnywireError {
  return new AnywireError('CLOSED', 'The bridge transport is closed.')
}
