// nodemailer's config as our client's settings.
import type { ConnectionOptions } from 'node:tls'
import { copyOptions } from '../../core/copy-options.ts'
import { printable } from '../../core/errors.ts'
import type { Transport } from '../../core/io/socket.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import { type Conventions, checkClientName } from '../../core/smtp/config/config.ts'
import { parseSmtpUrl } from '../../core/smtp/config/url.ts'
import { checkPoolConfig, type PoolConfig, type PoolSettings } from '../../core/smtp/pool/config.ts'
import { CLIENT_OPTION_NAMES } from '../../core/tls/option-names.ts'
import { createProxy } from '../../transports/proxy/proxy.ts'
import { isLoopback } from '../download.ts'
import { toTlsOptions } from '../node/tls-options.ts'
import { mailError, unsupported } from './errors.ts'
import { socketTransport } from './get-socket.ts'
import { toDkim } from './keys.ts'
import type { TransportOptions } from './options.ts'
import { findService } from './services.ts'

const SMTP_ONLY = 'Use SMTP, or a transport plugin.'
const OWN_SOCKET = "Give `getSocket`, `proxy`, or one of anywire's transports as `transport`."
const UNSUPPORTED: Readonly<Record<string, string>> = {
  send: "A transport plugin's send must be a function.",
  sendmail: SMTP_ONLY,
  direct: SMTP_ONLY,
  lmtp: SMTP_ONLY,
  SES: "Use service: 'SES-<region>', with SMTP credentials.",
  customAuth: 'Use a password or OAuth2.',
  localAddress: 'The system chooses the address.',
  maxResponseSize: 'A reply may have 64 KiB.',
  connection: OWN_SOCKET,
  socket: OWN_SOCKET,
  secured: OWN_SOCKET,
  encryption: 'Use secure or requireTLS.',
}
/**
 * Other unknown names are ignored, as programs expect. These are refused in the wrong case, because ignoring one would
 * weaken security.
 */
const PROTECTIONS = ['secure', 'requireTLS', 'tls', 'disableFileAccess', 'disableUrlAccess']
/** The TLS options that Node and anywire call the same. */
const SHARED_TLS_NAMES = ['ca', 'crl']

/** A copy of the config, with what its URL says in place. */
export function expandOptions(input: TransportOptions | string | URL | undefined): TransportOptions {
  if (!input) {
    throw mailError('ECONFIG', 'createTransport takes a config or an SMTP URL. Is an environment variable unset?')
  }
  const given: TransportOptions = typeof input === 'string' || input instanceof URL ? { url: input } : input
  const options = copyOptions(given.url ? withUrl(given) : { ...given }, ['secureContext'])
  for (const [name, advice] of Object.entries(UNSUPPORTED)) {
    if (Reflect.get(given, name) || Reflect.get(options, name)) throw unsupported(name, advice)
  }
  for (const [name, value] of Object.entries(options)) {
    const meant = PROTECTIONS.find((known) => known !== name && known.toLowerCase() === name.toLowerCase())
    if (meant && value) throw unsupported(name, `Did you mean "${meant}"?`)
  }
  // Node would ignore anywire's own TLS options, but someone who writes `pins` here relies on it. So they are refused.
  const own = CLIENT_OPTION_NAMES.find(
    (name) => !SHARED_TLS_NAMES.includes(name) && Reflect.get({ ...options.tls }, name) !== undefined,
  )
  if (own) throw unsupported(`tls.${own}`, "`tls` takes Node's names here. For anywire's, use transport().")
  return options
}

/**
 * Converts all options but the login. It does no I/O and needs no randomness, so it may run at a Worker's top level.
 */
export function toSettings(
  runtime: Runtime,
  options: TransportOptions,
  hooks: Pick<Conventions, 'signersOf'> & Pick<PoolConfig, 'trace' | 'signal'>,
): PoolSettings {
  const { signersOf, ...others } = hooks
  const { secure, required, ...server } = findServer(options)
  const ignored = !secure && !required && isOn(options.ignoreTLS)
  const tls: ConnectionOptions = { servername: options.servername, ...(options.tls as object) }
  const { getSocket } = options
  const direct = toTransport(runtime, options, tls)
  const transport = getSocket ? socketTransport(getSocket, options, direct ?? runtime.transport) : direct
  const settings = checkPoolConfig(runtime, {
    ...server,
    ...others,
    ...(options.pool && poolConfig(options)),
    transport,
    encryption: secure ? 'tls' : ignored ? 'insecure' : 'starttls',
    tls: ignored ? undefined : toTlsOptions(tls),
    clientName: clientName(options.name),
    dkim: options.dkim ? toDkim(options.dkim) : undefined,
    timeout: positive(options.connectionTimeout) ?? 120_000,
  })
  const silence = positive(options.socketTimeout) ?? 600_000
  return {
    ...settings,
    timeouts: {
      ...settings.timeouts,
      greeting: Math.min(positive(options.greetingTimeout) ?? 30_000, silence),
      command: silence,
      message: silence,
    },
    plainText: required ? 'never' : isOn(options.opportunisticTLS) ? 'if-refused' : 'if-not-offered',
    // Behind a proxy or a bridge, "localhost" is another machine.
    plainPassword: !transport && isLoopback(settings.dial.host),
    optionalLogin: !options.forceAuth,
    optionalDsn: true,
    measures: true,
    signersOf,
  }
}

function withUrl({ url = '', ...given }: TransportOptions): TransportOptions {
  // nodemailer also reads "smtp:user:password@host".
  const text = String(url).replace(/^(smtps?:)(?!\/)/i, '$1//')
  // With an "@" after it, a "?" is part of a password that was not encoded, and the parser says so.
  const [, base = text, query] = /^([^?]*)\?([^@]*)$/.exec(text) ?? []
  const { host, port, username, password, encryption } = parseSmtpUrl(base)
  const options: Record<string, unknown> = { ...given }
  const tls: Record<string, unknown> = { ...given.tls }
  for (const [name, value] of new URLSearchParams(query)) {
    const typed = value === 'true' ? true : value === 'false' ? false : /^\d+$/.test(value) ? Number(value) : value
    const [target, key] = name.startsWith('tls.') ? [tls, name.slice(4)] : [options, name]
    target[key] = typed
  }
  return {
    ...options,
    host: String(host),
    port: port ?? given.port,
    secure: encryption === 'tls',
    // "smtp:" wins over `secure`, but must not turn it into plain text.
    requireTLS: Boolean(options.requireTLS || options.secure),
    tls,
    ...((username || password) && {
      auth: { ...given.auth, user: String(username ?? ''), pass: String(password ?? '') },
    }),
  }
}

function findServer(options: TransportOptions): Pick<PoolConfig, 'host' | 'port' | 'preset' | 'region'> & {
  secure: boolean
  required: boolean
} {
  const { service, host, secure, requireTLS, ignoreTLS } = options
  const known = service ? findService(String(service)) : undefined
  // Every provider has TLS, so a connection without it has been tampered with.
  if (known)
    return { ...known, secure: known.port === 465, required: Boolean(requireTLS || secure) || !isOn(ignoreTLS) }
  if (service && !host) {
    throw mailError(
      'ECONFIG',
      `anywire does not know the service "${printable(String(service), 60)}". Give its host and port.`,
    )
  }
  const port = Number(options.port) || (secure ? 465 : 587)
  return { host: host || 'localhost', port, secure: Boolean(secure ?? port === 465), required: Boolean(requireTLS) }
}

export function poolConfig(options: TransportOptions): PoolConfig {
  const { maxRequeues, idleTimeout } = options
  const messages = positive(options.rateLimit)
  return {
    maxConnections: positive(options.maxConnections),
    maxMessages: positive(options.maxMessages),
    maxQueue: Number.POSITIVE_INFINITY,
    rateLimit: messages === undefined ? undefined : { messages, interval: positive(options.rateDelta) },
    retries: Number(maxRequeues) >= 0 ? Number(maxRequeues) : undefined,
    idleTimeout: positive(idleTimeout),
  }
}

/** As in nodemailer, `rejectUnauthorized` is the one TLS option that applies to an HTTPS proxy too. */
function toTransport(
  runtime: Runtime,
  { proxy, transport }: TransportOptions,
  tls: ConnectionOptions,
): Transport | undefined {
  if (!proxy) return transport
  const url = String(proxy).replace(/^socks:/i, 'socks5:')
  const unverified = tls.rejectUnauthorized === false && /^https:/i.test(url)
  return createProxy(runtime, url, { transport, tls: unverified ? { dangerouslySkipVerification: true } : undefined })
}

/** Returns the name for EHLO, or `undefined` if it is not a host name. Programs often put their own title here. */
function clientName(name: unknown): string | undefined {
  try {
    return checkClientName(name)
  } catch {
    return undefined
  }
}

/** A number, also as text. Zero, like anything else, means the default. */
function positive(value: unknown): number | undefined {
  return Number(value) > 0 ? Math.ceil(Number(value)) : undefined
}

/** Reads an option that turns a protection off. The text "false" from the environment must not count as true. */
function isOn(value: unknown): boolean {
  return value === true || value === 'true' || value === 1
}
