// The client's side of the opening handshake (RFC 6455 §4.1). The HTTP client carries it.
import { randomBytes } from '../crypto/web-crypto.ts'
import { AnywireError, ignore, invalid, printable } from '../errors.ts'
import type { HttpResponse } from '../http/client/response.ts'
import { type Field, listOf, valuesOf } from '../http/fields.ts'
import { toBase64 } from '../io/bytes.ts'
import { abort, type Socket } from '../io/socket.ts'
import { acceptValue, membersOf, VERSION } from './handshake-fields.ts'

/** A socket on which the opening handshake has succeeded. */
export interface Established {
  socket: Socket
  /** The subprotocol that was agreed, or the empty string. */
  protocol: string
}

/** The headers that the handshake sets, or that would give its request a body. */
const RESERVED_HEADERS: readonly string[] = [
  'upgrade',
  'connection',
  'content-length',
  'transfer-encoding',
  'sec-websocket-key',
  'sec-websocket-version',
  'sec-websocket-protocol',
  'sec-websocket-extensions',
]

/** One attempt to open a WebSocket: the headers of its request, and the checks on the response. */
export class ClientHandshake {
  /** The `http:` or `https:` URL to send a GET to. */
  readonly url: URL
  readonly headers: Field[]
  readonly #key = toBase64(randomBytes(16))
  readonly #protocols: readonly string[]

  /** `url` is a `ws:` or `wss:` URL, and `headers` are the user's own. */
  constructor(url: URL, protocols: readonly string[], headers: readonly Field[]) {
    checkHeaders(headers)
    this.url = new URL(url.href.replace(/^ws/, 'http'))
    this.#protocols = protocols
    this.headers = [
      ['Upgrade', 'websocket'],
      ['Connection', 'Upgrade'],
      ['Sec-WebSocket-Key', this.#key],
      ['Sec-WebSocket-Version', VERSION],
      ...headers,
    ]
    if (protocols.length > 0) this.headers.push(['Sec-WebSocket-Protocol', protocols.join(', ')])
  }

  /** Takes the socket from a response that accepts the WebSocket. For any other, it ends the connection and throws. */
  finish(response: HttpResponse): Established {
    const { socket, rawHeaders: fields } = response
    if (!socket) throw this.refusal(response)
    try {
      this.#checkUpgrade(fields)
      return { socket, protocol: this.agreedProtocol(valuesOf(fields, 'sec-websocket-protocol').join(', ')) }
    } catch (error) {
      void abort(socket)
      throw error
    }
  }

  /** The error for a response that is not a 101. Its body is dropped. */
  refusal({ status, body }: Response): AnywireError {
    const error = new AnywireError(
      'WEBSOCKET_REFUSED',
      `${this.url.host} answered the WebSocket handshake with status ${status}. ${adviceFor(status)}`,
    )
    body?.cancel().catch(ignore)
    return error
  }

  /** Checks the server's choice. The WHATWG standard adds to the RFC that it must make one if any was offered. */
  agreedProtocol(chosen: string): string {
    if (this.#protocols.length === 0 ? chosen === '' : this.#protocols.includes(chosen)) return chosen
    if (chosen === '') throw badResponse(`chooses none of the subprotocols offered (${this.#protocols.join(', ')})`)
    throw badResponse(`chooses the subprotocol "${printable(chosen, 60)}", which was not offered`)
  }

  #checkUpgrade(fields: readonly Field[]): void {
    if (valuesOf(fields, 'upgrade').join().toLowerCase() !== 'websocket') throw badResponse('lacks Upgrade: websocket')
    if (!listOf(fields, 'connection').includes('upgrade')) throw badResponse('lacks Connection: Upgrade')
    if (valuesOf(fields, 'sec-websocket-accept').join() !== acceptValue(this.#key)) {
      throw badResponse('lacks the Sec-WebSocket-Accept that answers our key')
    }
    const [extension] = membersOf(fields, 'sec-websocket-extensions')
    if (extension) throw badResponse(`uses the extension "${printable(extension, 60)}", which was not offered`)
  }
}

/** Refuses a user's header that the handshake must set itself. */
export function checkHeaders(headers: readonly Field[]): void {
  const [name] = headers.find(([each]) => RESERVED_HEADERS.includes(each.toLowerCase())) ?? []
  if (name === undefined) return
  const advice = /protocol$/i.test(name) ? 'Give the subprotocols as protocols.' : 'Leave it out.'
  throw invalid(`A WebSocket's headers cannot include ${name}. ${advice}`)
}

function adviceFor(status: number): string {
  if (status === 401 || status === 403)
    return 'Check the credentials, and whether it wants an Origin among the headers.'
  if (status >= 300 && status < 400) return 'A WebSocket follows no redirects, so use the final URL.'
  if (status >= 500) return 'The server, or a proxy before it, has failed.'
  return "Check the URL's path, and that any proxy before the server passes upgrades on."
}

function badResponse(fault: string): AnywireError {
  return new AnywireError('WEBSOCKET_PROTOCOL', `The server's answer to the WebSocket handshake ${fault}.`)
}
