// The opening handshake as `ws` does it: redirects on request, and events that show the responses.
import { Readable } from 'node:stream'
import { ignore } from '../../core/errors.ts'
import type { HttpResponse } from '../../core/http/client/response.ts'
import { isCredential } from '../../core/http/credentials.ts'
import { type Field, omit, toRequestFields, valuesOf } from '../../core/http/fields.ts'
import { ClientHandshake } from '../../core/websocket/client-handshake.ts'
import { type ConnectionListener, WebSocketConnection } from '../../core/websocket/connection.ts'
import { parseUrl } from '../websocket/arguments.ts'
import { handshakeClient } from '../websocket/opening.ts'
import type { Settings, Target } from './options.ts'
import { type Channel, PlatformChannel, type PlatformWebSocket } from './platform-channel.ts'

/** The parts of Node's `ClientRequest` that listeners of `ws` use. */
export interface HandshakeRequest {
  getHeader(name: string): string | undefined
  setHeader(name: string, value: string): void
  removeHeader(name: string): void
  destroy(): void
  abort(): void
}

/** The parts of Node's `IncomingMessage` that listeners of `ws` use. */
export interface HandshakeResponse extends Readable {
  statusCode: number
  statusMessage: string
  headers: Record<string, string | string[]>
}

export interface DialOwner {
  signal: AbortSignal
  listener: ConnectionListener
  /** Returns whether the event had a listener. */
  emit(event: 'redirect' | 'upgrade' | 'unexpected-response', ...values: unknown[]): boolean
  terminate(): void
}

export interface Dialled {
  channel: Channel
  protocol: string
}

/** It resolves with `undefined` if a listener of 'unexpected-response' has taken the response over. */
export async function dial(settings: Settings, owner: DialOwner): Promise<Dialled | undefined> {
  let { target } = settings
  for (let redirects = 0; ; redirects++) {
    owner.signal.throwIfAborted()
    const handshake = new ClientHandshake(target.url, settings.protocols, target.headers)
    const init = { headers: handshake.headers, redirect: 'manual', signal: owner.signal } as const
    // The global `fetch` may be that of `route`, which answers as our own client does.
    const response = await (target.client ? handshakeClient(target.client) : globalThis).fetch(handshake.url.href, init)
    const { status, headers } = response
    if (status === 101) return accept(handshake, response, settings, owner)
    const location = status >= 300 && status < 400 ? headers.get('location') : null
    if (location === null || settings.maxRedirects === undefined) {
      if (owner.emit('unexpected-response', requestFor(target, owner), responseFor(response))) return undefined
      throw new Error(`Unexpected server response: ${status}`, { cause: handshake.refusal(response) })
    }
    response.body?.cancel().catch(ignore)
    if (redirects >= settings.maxRedirects) throw new Error('Maximum redirects exceeded')
    target = redirected(target, location)
    owner.emit('redirect', target.url.href, requestFor(target, owner))
  }
}

function accept(handshake: ClientHandshake, response: Response, settings: Settings, owner: DialOwner): Dialled {
  const dialled = isOurs(response)
    ? overOurSocket(handshake, response, settings, owner.listener)
    : overPlatform(handshake, response, settings, owner.listener)
  owner.emit('upgrade', responseFor(response))
  return dialled
}

function overOurSocket(
  handshake: ClientHandshake,
  response: HttpResponse,
  { limits, autoPong }: Settings,
  listener: ConnectionListener,
): Dialled {
  const { socket, protocol } = handshake.finish(response)
  const channel = new WebSocketConnection(socket, 'client', limits, listener)
  channel.answersPings = autoPong
  return { channel, protocol }
}

function overPlatform(
  handshake: ClientHandshake,
  response: Response & { webSocket?: PlatformWebSocket | null },
  { limits }: Settings,
  listener: ConnectionListener,
): Dialled {
  if (!response.webSocket) throw new Error("The platform's fetch answered the upgrade with no WebSocket.")
  const channel = new PlatformChannel(response.webSocket, limits, listener)
  try {
    return { channel, protocol: handshake.agreedProtocol(response.headers.get('sec-websocket-protocol') ?? '') }
  } catch (error) {
    channel.abort(error)
    throw error
  }
}

function isOurs(response: Response): response is HttpResponse {
  return 'rawHeaders' in response
}

/** No credential, client certificate or Unix socket follows a redirect to another origin, or back from one. */
function redirected({ url: from, headers, client }: Target, location: string): Target {
  const url = parseUrl(new URL(location, from))
  url.username = ''
  url.password = ''
  if (url.origin === from.origin) return { url, headers: [...headers], client }
  return {
    url,
    headers: omit(headers, ['host']).filter(([name]) => !isCredential(name)),
    client: client && {
      ...client,
      path: undefined,
      tls: { ...client.tls, identity: undefined, serverName: undefined },
    },
  }
}

/** Changes to its headers apply to the request that `target` has yet to send. */
function requestFor(target: Target, { terminate }: DialOwner): HandshakeRequest {
  const replace = (name: string, fields: Field[]): void => {
    target.headers = [...omit(target.headers, [name.toLowerCase()]), ...fields]
  }
  return {
    getHeader: (name) => valuesOf(target.headers, name.toLowerCase())[0],
    setHeader: (name, value) => replace(name, toRequestFields([[name, value]])),
    removeHeader: (name) => replace(name, []),
    destroy: terminate,
    abort: terminate,
  }
}

function responseFor({ status, statusText, headers, body }: Response): HandshakeResponse {
  const cookies = headers.getSetCookie()
  // A body that breaks off just ends, because an 'error' that nobody listens for would end the process.
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const reader = body?.getReader()
    const read = async (): Promise<Uint8Array | undefined> => (await reader?.read().catch(ignore))?.value
    try {
      for (let chunk = await read(); chunk; chunk = await read()) yield chunk
    } finally {
      reader?.cancel().catch(ignore)
    }
  }
  return Object.assign(Readable.from(chunks(), { objectMode: false }), {
    statusCode: status,
    statusMessage: statusText,
    headers: { ...Object.fromEntries(headers), ...(cookies.length > 0 && { 'set-cookie': cookies }) },
  })
}
