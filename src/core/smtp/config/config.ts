import { copyOptions } from '../../copy-options.ts'
import { invalid, printable } from '../../errors.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT } from '../../io/deadline.ts'
import { checkTransport, DIAL_OPTION_NAMES, type DialOptions, destinationOf } from '../../io/dial.ts'
import { formatDestination, normalizeHost, parseIp } from '../../io/host.ts'
import { type DkimSigner, loadDkim } from '../../mime/dkim.ts'
import type { DkimOptions } from '../../mime/message.ts'
import { checkBoolean, checkCallback, checkInteger, checkOptionNames, namesOf } from '../../options.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import { TlsConnector } from '../../tls/client/connector.ts'
import type { TlsOptions } from '../../tls/options.ts'
import { bare, option, remedy, say } from '../../wording.ts'
import type { SmtpTraceEvent } from '../trace.ts'
import {
  type Account,
  CREDENTIAL_NAMES,
  checkCredentials,
  type NullableCredentials,
  type SmtpCredentials,
} from './credentials.ts'
import { findPreset, type Preset, type SmtpPreset } from './presets.ts'
import { parseSmtpUrl } from './url.ts'

/**
 * - `'tls'`: TLS from the first byte.
 * - `'starttls'`: plain text until STARTTLS, which the server must offer.
 * - `'none'`: plain text. No password or token is sent, but CRAM-MD5 is allowed.
 * - `'insecure'`: plain text, passwords and tokens included.
 */
export type Encryption = 'tls' | 'starttls' | 'none' | 'insecure'

/** Which server to use, and how. `timeout` limits each single wait, not the whole send. */
export interface SmtpConfig extends DialOptions, SmtpCredentials {
  /** `smtp://` or `smtps://`, with any of the user, password, host and port. */
  url?: string | URL | undefined
  /** Fills in a provider's host and port. `'ses'` needs `region`. */
  preset?: SmtpPreset | undefined
  region?: string | undefined
  /** The default is `'tls'` on ports 465 and 2465, and otherwise `'starttls'`. */
  encryption?: Encryption | undefined
  tls?: TlsOptions | undefined
  /** The name in EHLO. The default is the sender's domain. */
  clientName?: string | undefined
  /** Signs each message, once for each entry. */
  dkim?: DkimOptions | readonly DkimOptions[] | undefined
  /** The default for each message's `requireAllRecipients`. */
  requireAllRecipients?: boolean | undefined
  /** Milliseconds for connecting, for the TLS handshake and for the greeting, each. It wins over `timeout` there. */
  connectTimeout?: number | undefined
  /** Sends content with BDAT where the server offers CHUNKING. The default is DATA, which every server can do. */
  chunking?: boolean | undefined
  /** Extensions to treat as not offered, such as `['PIPELINING']` behind a firewall that breaks it. */
  ignoreExtensions?: readonly string[] | undefined
  /** Gets each step of the dialogue, with secrets hidden. */
  trace?: ((event: SmtpTraceEvent) => void) | undefined
}

/** A config whose `port` may be text, as the environment gives it, and whose credentials may be `null`. */
export type WithTextPort<Config extends SmtpConfig> = Omit<Config, 'port' | keyof SmtpCredentials> &
  NullableCredentials & { port?: number | string | undefined }

type WithoutNulls<Config> = { [Name in keyof Config]: Exclude<Config[Name], null> }

/** A config in any of its forms. */
export type ConfigInput<Config extends SmtpConfig = SmtpConfig> = Config | WithTextPort<Config> | string | URL

/** Behaviour that no config can ask for, and that an adapter may set in order to match another library. */
export interface Conventions {
  /** When to go on in plain text: if STARTTLS is not offered, or also if it is refused. */
  readonly plainText: 'never' | 'if-not-offered' | 'if-refused'
  /** Whether a password may then be sent. */
  readonly plainPassword: boolean
  /** Whether to skip the login if the server offers none. */
  readonly optionalLogin: boolean
  /** Whether to drop a message's `dsn` for a server that lacks the extension. */
  readonly optionalDsn: boolean
  /** Whether results carry `measures`. */
  readonly measures: boolean
  /** Gives the signers of a message that has its own, in place of the config's. */
  readonly signersOf: ((message: object) => Promise<DkimSigner[]> | undefined) | undefined
}

const STRICT: Conventions = {
  plainText: 'never',
  plainPassword: false,
  optionalLogin: false,
  optionalDsn: false,
  measures: false,
  signersOf: undefined,
}

/** A checked config. */
export interface Settings extends Conventions {
  readonly runtime: Runtime
  readonly dial: DialOptions & { readonly host: string; readonly port: number }
  /** The server, as error messages name it. */
  readonly destination: string
  readonly encryption: Encryption
  /** Whether TLS, if it is used, proves who the server is. */
  readonly verifies: boolean
  readonly account: Account | undefined
  readonly clientName: string | undefined
  readonly requireAllRecipients: boolean
  readonly chunking: boolean
  readonly ignoredExtensions: readonly string[]
  readonly preset: Preset | undefined
  readonly trace: SmtpConfig['trace']
  readonly signal: AbortSignal | undefined
  /** `stream` is for each wait on a message's stream, which has a default of its own. */
  readonly timeouts: Readonly<Record<'greeting' | 'command' | 'message', number> & { stream: number | undefined }>
  /** Loads the certificates and keys, once. */
  load(): Promise<Keys>
}

interface Keys {
  readonly tls: TlsConnector | undefined
  readonly dkim: DkimSigner[]
}

const COMMAND_TIMEOUT = 120_000
/** For reading a whole message, as signing does, and for the verdict on it (RFC 5321 §4.5.3.2.6). */
const MESSAGE_TIMEOUT = 600_000

const ENCRYPTIONS: readonly unknown[] = ['tls', 'starttls', 'none', 'insecure']
const OWN_NAMES = /* @__PURE__ */ namesOf<Omit<SmtpConfig, keyof DialOptions | keyof SmtpCredentials>>({
  url: true,
  preset: true,
  region: true,
  encryption: true,
  tls: true,
  clientName: true,
  dkim: true,
  requireAllRecipients: true,
  connectTimeout: true,
  chunking: true,
  ignoreExtensions: true,
  trace: true,
})

/** What to write in place of nodemailer's and worker-mailer's options. */
const REPLACEMENTS: Record<string, string> = {
  secure: "encryption: 'tls' or 'starttls'",
  requireTLS: "encryption: 'starttls'",
  startTls: "encryption: 'starttls'",
  ignoreTLS: "encryption: 'none' or 'insecure'",
  auth: 'username, with password or accessToken',
  credentials: 'username and password',
  authMethod: 'authMechanisms',
  authType: 'authMechanisms',
  name: 'clientName',
  service: 'preset',
  connectionTimeout: 'connectTimeout',
  greetingTimeout: 'connectTimeout',
}

/** Copies a config, and checks all that needs no waiting. `extraNames` are options that the caller checks itself. */
export function checkConfig(runtime: Runtime, input: ConfigInput, extraNames: readonly string[] = []): Settings {
  const config = expand(input, extraNames)
  const { address, path, transport, signal, timeout, tls, dkim, trace } = config
  const preset = findPreset(config.preset, config.region)
  const defaultPort = config.encryption === 'tls' ? 465 : 587
  const port = config.port ?? (config.encryption ? defaultPort : (preset?.port ?? defaultPort))
  const { encryption = port === 465 || port === 2465 ? 'tls' : 'starttls' } = config
  if (!ENCRYPTIONS.includes(encryption)) {
    throw invalid(say`${bare('encryption')} must be 'tls', 'starttls', 'none' or 'insecure'.`)
  }
  if (preset?.startTlsOnly && encryption === 'tls' && config.host === undefined && [465, preset.port].includes(port)) {
    const fix = say`Leave out ${bare('port')}, and ${remedy('encryption', "set encryption: 'starttls'", 'starttls')}.`
    throw invalid(say`${preset.host} has no port 465, nor any with TLS from the first byte. ${fix}`)
  }
  const encrypted = encryption === 'tls' || encryption === 'starttls'
  if (tls !== undefined && !encrypted) {
    const chosen = option('encryption', `encryption: '${encryption}'`, encryption)
    throw invalid(say`The ${bare('tls')} options cannot be honoured with ${chosen}.`)
  }
  checkWaitOptions(config)
  checkCallback(trace, 'trace')
  if (transport !== undefined) checkTransport(transport)
  const host = normalizeHost(config.host ?? preset?.host ?? (path === undefined ? undefined : 'localhost'))
  const connectTimeout = checkConnectTimeout(config.connectTimeout) ?? timeout
  const dial = { host, port, address, path, transport, timeout: connectTimeout }

  let keys: Promise<Keys> | undefined
  const loadKeys = async (): Promise<Keys> => ({
    tls: encrypted ? await TlsConnector.create(runtime, tls) : undefined,
    dkim: dkim === undefined ? [] : await loadDkim(forProvider(dkim, preset)),
  })
  return {
    ...STRICT,
    runtime,
    dial,
    destination: formatDestination(destinationOf(dial)),
    encryption,
    verifies: !tls?.dangerouslySkipVerification,
    account: checkCredentials(config),
    clientName: config.clientName === undefined ? undefined : checkClientName(config.clientName),
    requireAllRecipients: checkBoolean(config.requireAllRecipients ?? false, 'requireAllRecipients'),
    chunking: checkBoolean(config.chunking ?? false, 'chunking'),
    ignoredExtensions: checkKeywords(config.ignoreExtensions ?? []),
    preset,
    trace,
    signal,
    timeouts: {
      greeting: connectTimeout ?? DEFAULT_TIMEOUT,
      command: timeout ?? COMMAND_TIMEOUT,
      message: timeout ?? MESSAGE_TIMEOUT,
      stream: timeout,
    },
    load: () => (keys ??= loadKeys()),
  }
}

/** Returns the name for EHLO: a domain, or an IP address as a literal (RFC 5321 §4.1.3). */
export function checkClientName(name: unknown): string {
  const unbracketed = typeof name === 'string' ? name.replace(/^\[(?:IPv6:)?(.*)\]$/i, '$1') : name
  const host = normalizeHost(unbracketed, 'clientName')
  if (!parseIp(host)) return host.replace(/\.$/, '')
  return host.includes(':') ? `[IPv6:${host}]` : `[${host}]`
}

/** A config as an object, whichever form it came in. */
export function asObject<Config extends object>(input: Config | string | URL): Partial<Config> | { url: string | URL } {
  return typeof input === 'string' || input instanceof URL ? { url: input } : input
}

function expand(input: ConfigInput, extraNames: readonly string[]): SmtpConfig {
  const given: WithTextPort<SmtpConfig> = asObject(input)
  for (const [name, replacement] of Object.entries(REPLACEMENTS)) {
    if (Reflect.get(Object(given), name) === undefined) continue
    throw invalid(`The SMTP config has no "${name}". Use ${replacement}.`)
  }
  checkOptionNames(given, [...DIAL_OPTION_NAMES, ...CREDENTIAL_NAMES, ...OWN_NAMES, ...extraNames], 'SMTP config')
  const config = fromEnvironment(copyOptions(withoutNulls(given)))
  if (config.url === undefined) return config
  const fromUrl = parseSmtpUrl(config.url)
  const twice = Object.keys(fromUrl).find((name) => ![undefined, '', fromUrl[name]].includes(Reflect.get(config, name)))
  if (twice) throw invalid(say`The SMTP config's ${bare('url')} and its ${bare(twice)} disagree. Give only one.`)
  return { ...config, ...fromUrl }
}

/** A database row gives an unset option as `null`. */
export function withoutNulls<Config extends object>(config: Config): WithoutNulls<Config> {
  return Object.fromEntries(Object.entries(config).filter(([, value]) => value !== null)) as WithoutNulls<Config>
}

/** The environment has only text, and gives an unset variable as empty text. */
function fromEnvironment({ port, ...others }: WithoutNulls<WithTextPort<SmtpConfig>>): SmtpConfig {
  const config: SmtpConfig = others
  for (const name of ['host', 'preset', 'region', 'encryption', 'clientName'] as const) {
    if (config[name] === '') config[name] = undefined
  }
  if (config.url === '' && (config.host || config.preset)) config.url = undefined
  if (typeof port !== 'string') return { ...config, port }
  if (/^\s*\d*\s*$/.test(port)) return { ...config, port: port.trim() ? Number(port) : undefined }
  throw invalid(say`${bare('port')} must be a whole number, not the text "${printable(port, 40)}".`)
}

function checkConnectTimeout(value: unknown): number | undefined {
  if (value === undefined) return undefined
  return checkInteger(typeof value === 'number' ? Math.ceil(value) : value, 'connectTimeout', 1)
}

function checkKeywords(keywords: unknown): string[] {
  if (Array.isArray(keywords) && keywords.every((keyword) => typeof keyword === 'string')) {
    return keywords.map((keyword) => keyword.toUpperCase())
  }
  throw invalid(say`${bare('ignoreExtensions')} must be a list of EHLO keywords, such as ['PIPELINING'].`)
}

function forProvider(
  dkim: DkimOptions | readonly DkimOptions[],
  preset: Preset | undefined,
): DkimOptions | readonly DkimOptions[] {
  const rewritten = preset?.rewrittenHeaders
  if (!rewritten) return dkim
  return [dkim].flat().map((options) => ({ ...options, skipHeaders: [options?.skipHeaders ?? [], rewritten].flat() }))
}
