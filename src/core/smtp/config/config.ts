import { invalid, printable } from '../../errors.ts'
import { checkWaitOptions, DEFAULT_TIMEOUT } from '../../io/deadline.ts'
import { checkTransport, DIAL_OPTION_NAMES, type DialOptions, destinationOf } from '../../io/dial.ts'
import { formatDestination, normalizeHost, parseIp } from '../../io/host.ts'
import { type DkimSigner, loadDkim } from '../../mime/dkim.ts'
import type { DkimOptions } from '../../mime/message.ts'
import { checkBoolean, checkCallback, checkOptionNames } from '../../options.ts'
import type { Runtime } from '../../runtime/runtime.ts'
import { TlsConnector } from '../../tls/client/connector.ts'
import type { TlsOptions } from '../../tls/options.ts'
import { bare, remedy, say } from '../../wording.ts'
import type { SmtpTraceEvent } from '../trace.ts'
import { type Account, CREDENTIAL_NAMES, checkCredentials, type SmtpCredentials } from './credentials.ts'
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
  /** Extensions to treat as not offered, such as `['CHUNKING']` behind a firewall that breaks it. */
  ignoreExtensions?: readonly string[] | undefined
  /** Gets each step of the dialogue, with secrets hidden. */
  trace?: ((event: SmtpTraceEvent) => void) | undefined
}

/** A config whose `port` may be text, as the environment gives it. */
export type WithTextPort<Config extends SmtpConfig> = Omit<Config, 'port'> & { port?: number | string | undefined }

/** A config in any of its forms. */
export type ConfigInput<Config extends SmtpConfig = SmtpConfig> = Config | WithTextPort<Config> | string | URL

/** What an adapter sets in order to go on where our own API stops. */
export interface Leniency {
  /** When to go on in plain text: if STARTTLS is not offered, or also if it is refused. */
  readonly plainText: 'never' | 'if-not-offered' | 'if-refused'
  /** Whether a password may then be sent. */
  readonly plainPassword: boolean
  /** Whether to skip the login if the server offers none. */
  readonly optionalLogin: boolean
  /** Signers for this message, in place of the config's. */
  signersOf(message: object): Promise<DkimSigner[]> | undefined
}

/** A checked config. */
export interface Settings {
  readonly runtime: Runtime
  readonly dial: DialOptions & { readonly host: string; readonly port: number }
  /** For messages. */
  readonly destination: string
  readonly encryption: Encryption
  /** Whether TLS, if it is used, proves who the server is. */
  readonly verifies: boolean
  readonly account: Account | undefined
  readonly clientName: string | undefined
  readonly requireAllRecipients: boolean
  readonly ignoredExtensions: readonly string[]
  readonly preset: Preset | undefined
  readonly trace: SmtpConfig['trace']
  readonly signal: AbortSignal | undefined
  readonly timeouts: Readonly<Record<'greeting' | 'command' | 'message', number>>
  /** With it, `dsn` is also dropped for a server that lacks it, and results have `measures`. */
  readonly adapter?: Leniency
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
const OWN_NAMES = [
  'url',
  'preset',
  'region',
  'encryption',
  'tls',
  'clientName',
  'dkim',
  'requireAllRecipients',
  'ignoreExtensions',
  'trace',
]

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
}

/** Checks all that needs no waiting. `extraNames` are options that the caller checks itself. */
export function checkConfig(runtime: Runtime, input: ConfigInput, extraNames: readonly string[] = []): Settings {
  const config = expand(input, extraNames)
  const { address, path, transport, signal, timeout, tls, dkim, trace } = config
  const preset = findPreset(config.preset, config.region)
  const defaultPort = config.encryption === 'tls' ? 465 : 587
  const port = config.port ?? (config.encryption ? defaultPort : (preset?.port ?? defaultPort))
  const { encryption = port === 465 || port === 2465 ? 'tls' : 'starttls' } = config
  if (!ENCRYPTIONS.includes(encryption)) {
    throw invalid("encryption must be 'tls', 'starttls', 'none' or 'insecure'.")
  }
  if (preset?.startTlsOnly && encryption === 'tls' && config.host === undefined && [465, preset.port].includes(port)) {
    const fix = say`Leave out ${bare('port')}, and ${remedy('encryption', "set encryption: 'starttls'", 'starttls')}.`
    throw invalid(say`${preset.host} has no port 465, nor any with TLS from the first byte. ${fix}`)
  }
  const encrypted = encryption === 'tls' || encryption === 'starttls'
  if (tls !== undefined && !encrypted) {
    throw invalid(`The tls options cannot be honoured with encryption: '${encryption}'.`)
  }
  checkWaitOptions(config)
  checkCallback(trace, 'trace')
  if (transport !== undefined) checkTransport(transport)
  const host = normalizeHost(config.host ?? preset?.host ?? (path === undefined ? undefined : 'localhost'))
  const dial = { host, port, address, path, transport, timeout }

  let keys: Promise<Keys> | undefined
  const loadKeys = async (): Promise<Keys> => ({
    tls: encrypted ? await TlsConnector.create(runtime, tls) : undefined,
    dkim: dkim === undefined ? [] : await loadDkim(forProvider(dkim, preset)),
  })
  return {
    runtime,
    dial,
    destination: formatDestination(destinationOf(dial)),
    encryption,
    verifies: !tls?.dangerouslySkipVerification,
    account: checkCredentials(config),
    clientName: config.clientName === undefined ? undefined : checkClientName(config.clientName),
    requireAllRecipients: checkBoolean(config.requireAllRecipients ?? false, 'requireAllRecipients'),
    ignoredExtensions: checkKeywords(config.ignoreExtensions ?? []),
    preset,
    trace,
    signal,
    timeouts: {
      greeting: timeout ?? DEFAULT_TIMEOUT,
      command: timeout ?? COMMAND_TIMEOUT,
      message: timeout ?? MESSAGE_TIMEOUT,
    },
    load: () => (keys ??= loadKeys()),
  }
}

/** RFC 5321 §4.1.3: a domain, or an IP address as a literal. */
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
  const config = fromEnvironment(given)
  if (config.url === undefined) return config
  const fromUrl = parseSmtpUrl(config.url)
  const twice = Object.keys(fromUrl).find((name) => ![undefined, '', fromUrl[name]].includes(Reflect.get(config, name)))
  if (twice) throw invalid(`The SMTP config's url and its ${twice} disagree. Give only one.`)
  return { ...config, ...fromUrl }
}

/** The environment has only text, and gives an unset variable as empty text. */
function fromEnvironment({ port, ...others }: WithTextPort<SmtpConfig>): SmtpConfig {
  const config: SmtpConfig = others
  for (const name of ['host', 'preset', 'region', 'encryption', 'clientName'] as const) {
    if (config[name] === '') config[name] = undefined
  }
  if (config.url === '' && (config.host || config.preset)) config.url = undefined
  if (typeof port !== 'string') return { ...config, port }
  if (/^\s*\d*\s*$/.test(port)) return { ...config, port: port.trim() ? Number(port) : undefined }
  throw invalid(say`${bare('port')} must be a whole number, not the text "${printable(port, 40)}".`)
}

function checkKeywords(keywords: unknown): string[] {
  if (Array.isArray(keywords) && keywords.every((keyword) => typeof keyword === 'string')) {
    return keywords.map((keyword) => keyword.toUpperCase())
  }
  throw invalid("ignoreExtensions must be a list of EHLO keywords, such as ['CHUNKING'].")
}

function forProvider(
  dkim: DkimOptions | readonly DkimOptions[],
  preset: Preset | undefined,
): DkimOptions | readonly DkimOptions[] {
  const rewritten = preset?.rewrittenHeaders
  if (!rewritten) return dkim
  return [dkim].flat().map((options) => ({ ...options, skipHeaders: [options?.skipHeaders ?? [], rewritten].flat() }))
}
