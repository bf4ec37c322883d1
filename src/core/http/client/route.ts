import { AnywireError, hasCode, messageOf, printable } from '../../errors.ts'
import { type DialOptions, dial } from '../../io/dial.ts'
import { normalizeHost } from '../../io/host.ts'
import { idOf } from '../../io/object-id.ts'
import type { HostAndPort, Socket, Transport } from '../../io/socket.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import type { TlsConnector } from '../../tls/client/connector.ts'
import type { TlsInfo } from '../../tls/info.ts'
import type { TlsSocket } from '../../tls/socket.ts'
import { remedy, say, type Wording } from '../../wording.ts'
import { type Field, hasField } from '../fields.ts'
import type { HttpRuntime } from '../runtime.ts'
import type { Http2Mode, Settings } from './options.ts'
import { portOf } from './peer.ts'
import { proxyFromEnvironment } from './proxy-environment.ts'
import { basicCredentials, type OutgoingRequest } from './request.ts'

/** All that the client needs from the layers above the core. */
export interface Platform {
  runtime: Runtime
  http: HttpRuntime
  parseProxyUrl(url: string): ProxyAddress
  createProxy(runtime: Runtime, url: string, options: { transport: Transport | undefined }): Transport
}

interface ProxyAddress extends HostAndPort {
  protocol: string
  credentials: { username: string; password: string } | undefined
}

/** How one hop reaches its server. */
export interface Route {
  /** Equal for routes that may share connections. */
  key: string
  to: DialOptions
  connector: TlsConnector | undefined
  http2: Http2Mode
  pingInterval: number
  /** If `to` is a proxy that forwards requests: the headers that are meant for it. */
  proxyFields: Field[] | undefined
}

/** An open socket, and the version that has been agreed for it. */
export interface Connected {
  socket: Socket
  tls: TlsInfo | undefined
  speaksHttp2: boolean
  /** Why the server may have hung up before its first byte, such as over our certificate, unless `error` says it already. */
  refusalHint(error: AnywireError): Wording | string
}

/** `connector` is given for an `https:` URL. */
export function chooseRoute(
  platform: Platform,
  request: OutgoingRequest,
  settings: Settings,
  connector: TlsConnector | undefined,
): Route {
  const { url } = request
  const { transport, address, path, http2, pingInterval } = settings
  const to = { host: url.hostname, port: portOf(url), address, path, transport }
  const proxyUrl = chooseProxy(platform, url, settings)
  const key =
    JSON.stringify([url.origin, address, path, transport && idOf(transport), proxyUrl, http2, http2 && pingInterval]) +
    (connector?.key ?? '')
  const direct = { key, to, connector, http2, pingInterval, proxyFields: undefined }
  if (proxyUrl === undefined) {
    if (settings.proxy === 'env') checkNoProxyCredentials(request, 'straight')
    return direct
  }
  const { protocol, host, port, credentials } = platform.parseProxyUrl(proxyUrl)
  // Many proxies allow CONNECT only to port 443, so a plain request is given to the proxy to forward (RFC 9112 §3.2.2).
  if (protocol === 'http' && !connector && !http2 && address === undefined && canBeForwarded(request)) {
    const authorization = credentials && basicCredentials(credentials.username, credentials.password)
    const proxyFields: Field[] = authorization ? [['Proxy-Authorization', authorization]] : []
    return { ...direct, key: `forward ${key}`, to: { host, port, transport }, proxyFields }
  }
  checkNoProxyCredentials(request, 'through the tunnel')
  const tunnel = platform.createProxy(platform.runtime, proxyUrl, { transport })
  return { ...direct, to: { ...to, transport: tunnel } }
}

/** RFC 9113 §3.2 and §3.3: over TLS only ALPN can choose HTTP/2, and without TLS only the caller. */
export async function connect(
  { runtime }: Platform,
  { to, connector, http2 }: Route,
  signal: AbortSignal | undefined,
  timeout: number,
): Promise<Connected> {
  const options = { ...to, signal, timeout }
  if (!connector)
    return {
      socket: await dial(options, runtime.transport),
      tls: undefined,
      speaksHttp2: http2 === 'only',
      refusalHint: noHint,
    }
  const socket = await connector.connect(options).catch((error: unknown) => {
    const noProtocol = http2 === 'only' && hasCode(error, 'TLS_ALERT') && error.alert === 'no_application_protocol'
    throw noProtocol ? lacksHttp2(error) : error
  })
  const { alpn } = socket.info
  const speaksHttp2 = http2 !== false && alpn === 'h2'
  const speaksHttp1 = !alpn || alpn.startsWith('http/1.')
  if (speaksHttp2 || (speaksHttp1 && http2 !== 'only')) return overTls(socket, speaksHttp2)
  await socket.close()
  if (speaksHttp1) throw lacksHttp2()
  const fix = alpn === 'h2' ? say`${remedy('http2', 'Set http2: true', 'true')}, or leave` : 'Leave'
  const spoken = http2 ? 'HTTP' : 'HTTP/1.1'
  const message = say`The server chose "${printable(alpn)}", but this client speaks only ${spoken}. ${fix} tls.alpn out.`
  throw new AnywireError('UNSUPPORTED', message)
}

function noHint(): string {
  return ''
}

function overTls(socket: TlsSocket, speaksHttp2: boolean): Connected {
  const refusalHint = (error: AnywireError): Wording | string => {
    const hint = say`${socket.refusalHint ?? ''}`
    return error.message.includes(hint.message) ? '' : hint
  }
  return { socket, tls: socket.info, speaksHttp2, refusalHint }
}

function lacksHttp2(cause?: AnywireError): AnywireError {
  const message = say`The server did not agree to HTTP/2. ${remedy('http2', 'Set http2: true', 'true')} to allow HTTP/1.1.`
  return new AnywireError('UNSUPPORTED', message, { cause })
}

function chooseProxy(platform: Platform, url: URL, { proxy, path }: Settings): string | undefined {
  if (proxy === false) return undefined
  if (proxy !== 'env') {
    if (path === undefined) return proxy
    throw new AnywireError('INVALID_ARGUMENT', 'A proxy cannot reach a Unix socket. Give either proxy or path.')
  }
  const { environment } = platform.http
  if (!environment) {
    throw new AnywireError('UNSUPPORTED', "This runtime has no environment variables. Give the proxy's URL as proxy.")
  }
  if (path !== undefined) return undefined
  const to = { host: normalizeHost(url.hostname), port: portOf(url) }
  const variable = proxyFromEnvironment(environment, url.protocol === 'https:', to)
  try {
    if (variable) platform.parseProxyUrl(variable.value)
  } catch (error) {
    throw new AnywireError('INVALID_ARGUMENT', `${variable?.name} is malformed. ${messageOf(error)}`)
  }
  return variable?.value
}

/** A forwarding proxy would act on, or replace, what these requests mean for the server itself. */
function canBeForwarded({ method, target, fields }: OutgoingRequest): boolean {
  return method !== 'CONNECT' && target === undefined && !hasField(fields, 'upgrade') && !hasField(fields, 'host')
}

function checkNoProxyCredentials({ fields }: OutgoingRequest, how: string): void {
  if (!hasField(fields, 'proxy-authorization')) return
  const message = `Proxy-Authorization would go ${how} to the server. Put user:password@ in the proxy's URL.`
  throw new AnywireError('INVALID_ARGUMENT', message)
}
