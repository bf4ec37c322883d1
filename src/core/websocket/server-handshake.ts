// The server's side of the opening handshake (RFC 6455 §4.2), with no I/O.
import { type Field, listOf, TOKEN, trim, valuesOf } from '../http/fields.ts'
import { acceptValue, areValidProtocols, membersOf, VERSION } from './handshake-fields.ts'

export interface HandshakeRequest {
  method: string
  httpVersion: string
  fields: readonly Field[]
}

export interface HandshakeAnswer {
  /** 101 if the request is accepted. */
  status: number
  fields: Field[]
  /** The subprotocol that was agreed, or the empty string. */
  protocol: string
  /** For a refusal: a sentence that says what is wrong with the request. It quotes nothing of the request. */
  fault?: string
}

/** Sixteen bytes in base64. */
const KEY = /^[A-Za-z\d+/]{22}==$/

/** Checks a request, and picks the first of the server's `protocols` that the client offers. No extension is agreed. */
export function answerHandshake(request: HandshakeRequest, protocols: readonly string[]): HandshakeAnswer {
  const { method, httpVersion, fields } = request
  if (!listOf(fields, 'upgrade').includes('websocket')) return upgradeRequired('it has no Upgrade: websocket header')
  if (method !== 'GET' || httpVersion === '1.0') return refusal('it is not a GET in HTTP/1.1')
  if (!listOf(fields, 'connection').includes('upgrade')) return refusal('it has no Connection: Upgrade header')
  if (valuesOf(fields, 'sec-websocket-version').join() !== VERSION) {
    return upgradeRequired(`its Sec-WebSocket-Version is not ${VERSION}`)
  }
  const key = valuesOf(fields, 'sec-websocket-key').join()
  if (!KEY.test(key)) return refusal('its Sec-WebSocket-Key is not 16 bytes in base64')
  if (hasBody(fields)) return refusal('it has a body')
  const offered = membersOf(fields, 'sec-websocket-protocol')
  if (!areValidProtocols(offered)) return refusal('its Sec-WebSocket-Protocol is not a list of distinct tokens')
  if (!membersOf(fields, 'sec-websocket-extensions').every(isValidExtension)) {
    return refusal('its Sec-WebSocket-Extensions is malformed')
  }
  const protocol = protocols.find((name) => offered.includes(name)) ?? ''
  const answer: Field[] = [...upgradeFields(), ['Sec-WebSocket-Accept', acceptValue(key)]]
  if (protocol) answer.push(['Sec-WebSocket-Protocol', protocol])
  return { status: 101, fields: answer, protocol }
}

function hasBody(fields: readonly Field[]): boolean {
  const lengths = listOf(fields, 'content-length')
  return lengths.some((length) => Number(length) !== 0) || valuesOf(fields, 'transfer-encoding').length > 0
}

/** An extension is a token with parameters, whose values are tokens even when they are quoted (RFC 6455 §9.1). */
function isValidExtension(extension: string): boolean {
  const [name = '', ...parameters] = extension.split(';')
  const unquote = (value: string): string => /^"(.*)"$/.exec(value)?.[1]?.replace(/\\(.)/g, '$1') ?? value
  const isValidParameter = (parameter: string): boolean => {
    const [key = '', value, extra] = parameter.split('=').map((part) => trim(part))
    return TOKEN.test(key) && extra === undefined && (value === undefined || TOKEN.test(unquote(value)))
  }
  return TOKEN.test(trim(name)) && parameters.every(isValidParameter)
}

function refusal(fault: string): HandshakeAnswer {
  return { status: 400, fields: [], protocol: '', fault: `The request cannot open a WebSocket: ${fault}.` }
}

/** A 426 names the protocol (RFC 9110 §15.5.22) and the version (RFC 6455 §4.4) that the client should use. */
function upgradeRequired(fault: string): HandshakeAnswer {
  return { ...refusal(fault), status: 426, fields: [...upgradeFields(), ['Sec-WebSocket-Version', VERSION]] }
}

function upgradeFields(): Field[] {
  return [
    ['Upgrade', 'websocket'],
    ['Connection', 'Upgrade'],
  ]
}
