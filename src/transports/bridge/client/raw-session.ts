import { AnywireError, ignore } from '../../../core/errors.ts'
import { DEFAULT_TIMEOUT, race } from '../../../core/io/deadline.ts'
import { formatDestination } from '../../../core/io/host.ts'
import type { HostAndPort } from '../../../core/io/socket.ts'
import { CloseCode } from '../../../core/websocket/close-codes.ts'
import { BridgeStream } from '../bridge-stream.ts'
import { Flow } from '../flow.ts'
import { WebSocketChannel } from '../websocket-channel.ts'
import { channelError, overflowError } from './errors.ts'
import type { ClientSettings } from './settings.ts'

/** A WebSocket whose messages are one socket's bytes, which is how websockify works. */
export class RawSession {
  readonly usable = false
  readonly #settings: ClientSettings
  readonly #onEnd: () => void
  readonly #cancel = new AbortController()
  #stream: BridgeStream | undefined

  constructor(settings: ClientSettings, onEnd: () => void) {
    this.#settings = settings
    this.#onEnd = onEnd
  }

  async connect(to: HostAndPort, signal: AbortSignal | undefined): Promise<BridgeStream> {
    const opening = race(this.#open(to), { signal: this.#cancel.signal }, 'connecting', ignore)
    try {
      const doing = `waiting for the bridge at ${this.#settings.name}`
      return await race(opening, { signal, timeout: DEFAULT_TIMEOUT }, doing, ignore)
    } catch (error) {
      this.end(new AnywireError('CLOSED', 'The WebSocket to the bridge is closed.'))
      throw error
    }
  }

  mayRetry(): boolean {
    return false
  }

  end(error: AnywireError): void {
    this.#cancel.abort(error)
    this.#stream?.finish(error)
    this.#onEnd()
  }

  async #open(to: HostAndPort): Promise<BridgeStream> {
    const { url, name, maxBuffered, token, open } = this.#settings
    const target = fillIn(url, to, await token())
    this.#cancel.signal.throwIfAborted()
    return new Promise((resolve, reject) => {
      let opened = false
      const channel = new WebSocketChannel(open(target, []), {
        opened: () => {
          opened = true
          resolve(stream)
        },
        message: (payload) => {
          stream.receive({ type: 'data', payload })
          if (stream.held > maxBuffered) stream.finish(overflowError(maxBuffered))
        },
        ended: (end) => {
          const clean = opened && (end.code === CloseCode.normal || end.code === CloseCode.none)
          stream.finish(clean ? undefined : channelError(end, name, opened))
        },
      })
      const stream: BridgeStream = new BridgeStream({
        channel,
        flow: new Flow(),
        halfClose: false,
        // Some WebSockets keep the array that they are given, and the caller may reuse it.
        send: (packet) => packet.type === 'data' && channel.send(new Uint8Array(packet.payload)),
        release: (error) => {
          channel.close()
          this.#onEnd()
          reject(error)
        },
      })
      this.#stream = stream
    })
  }
}

function fillIn(template: string, to: HostAndPort, token: string | undefined): string {
  const host = formatDestination(to).replace(/:\d+$/, '')
  // Parsing the URL has escaped the braces in its path.
  const url = new URL(template.replace(/\{host\}|%7Bhost%7D/g, host).replace(/\{port\}|%7Bport%7D/g, String(to.port)))
  if (token !== undefined) url.searchParams.set('token', token)
  return url.href
}
