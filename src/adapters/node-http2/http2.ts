// The names of `node:http2`.
import type { Settings } from 'node:http2'
import { checkOptional, checkType } from '../node/arguments.ts'
import { nodeError, serverSide } from '../node/errors.ts'
import { connect as connectPlain, isIP } from '../node/net.ts'
import { type ConnectionOptions, connect as connectTls } from '../node/tls.ts'
import { ClientHttp2Session, type SessionSocket } from './session.ts'
import { checkSettings } from './settings.ts'

export { useTransport } from '../node/net.ts'
export { constants } from './constants.ts'
export { sensitiveHeaders } from './headers.ts'
export type { ClientHttp2Session } from './session.ts'
export { getDefaultSettings } from './settings.ts'
export type { ClientHttp2Stream } from './stream.ts'

/** The options of `connect`: those of `anywire/compat/tls`, and these. */
export interface SessionOptions extends ConnectionOptions {
  /** Supplies the socket, which may be any Duplex. */
  createConnection?: ((authority: URL, options: SessionOptions) => SessionSocket) | undefined
  /** Only `maxHeaderListSize` has an effect. */
  settings?: Settings | undefined
}

type ConnectListener = (session: ClientHttp2Session, socket: SessionSocket) => void

/** A URL, or an object with a URL's fields, such as `url.parse` gives. */
type Authority = string | Partial<Pick<URL, 'protocol' | 'host' | 'hostname'> & { port: string | number }>

interface Connect {
  (authority: Authority, listener?: ConnectListener): ClientHttp2Session
  (authority: Authority, options?: SessionOptions, listener?: ConnectListener): ClientHttp2Session
}

/** As in `node:http2`, over `anywire/compat/tls` or `/net`. `util.promisify` of it waits for 'connect'. */
export const connect: Connect = /* @__PURE__ */ Object.defineProperty(
  openSession,
  /* @__PURE__ */ Symbol.for('nodejs.util.promisify.custom'),
  { value: connected },
)

function openSession(
  authority: Authority,
  second: SessionOptions | ConnectListener = {},
  third?: ConnectListener,
): ClientHttp2Session {
  const [options, listener] = typeof second === 'function' ? [{}, second] : [second, third]
  checkType(options, 'options', 'object')
  const { createConnection, settings } = options
  checkOptional(settings, 'settings', 'object')
  if (settings) checkSettings(settings)
  const url = urlOf(authority)
  const socket = typeof createConnection === 'function' ? createConnection(url, options) : dial(url, options)
  const session = new ClientHttp2Session(url, socket, settings)
  return typeof listener === 'function' ? session.once('connect', listener) : session
}

function connected(authority: Authority, options?: SessionOptions): Promise<ClientHttp2Session> {
  return new Promise((resolve, reject) => {
    const session = openSession(authority, options, () => resolve(session.off('error', reject))).once('error', reject)
  })
}

function urlOf(authority: Authority): URL {
  if (typeof authority === 'string' || authority instanceof URL) return new URL(authority)
  checkType(authority, 'authority', 'object')
  const host = authority.hostname || authority.host || 'localhost'
  const port = authority.port ? `:${authority.port}` : ''
  return new URL(`${authority.protocol || 'https:'}//${isIP(host) === 6 ? `[${host}]` : host}${port}`)
}

function dial(url: URL, options: SessionOptions): SessionSocket {
  const host = url.hostname.replace(/^\[|\]$/g, '')
  if (url.protocol === 'http:') return connectPlain({ host, port: Number(url.port || 80), ...options })
  if (url.protocol !== 'https:') throw nodeError('ERR_HTTP2_UNSUPPORTED_PROTOCOL', 'The URL must be http: or https:.')
  const naming = isIP(host) || options.servername !== undefined ? {} : { servername: host }
  return connectTls({ host, port: Number(url.port || 443), ...options, ...naming, ALPNProtocols: ['h2'] })
}

/** Throws: there is only the client side. */
export const createServer: () => never = /* @__PURE__ */ serverSide('http2.createServer')
/** Throws: there is only the client side. */
export const createSecureServer: () => never = /* @__PURE__ */ serverSide('http2.createSecureServer')
