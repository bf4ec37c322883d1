import { buffer } from 'node:stream/consumers'
import type { Transport } from '../../index.ts'
import { compose, type Message } from '../../mime.ts'
import {
  type AuthMechanism,
  type SendResult,
  type SmtpConfig,
  type SmtpCredentials,
  type SmtpTraceEvent,
  send,
  verify,
} from '../../smtp.ts'
import { type Arguments, type Command, JSON_OPTION, type Outcome, usage } from '../command.ts'
import { EXIT, Failure } from '../failure.ts'
import {
  firstTlsOption,
  loadNetwork,
  NETWORK_ENVIRONMENT,
  NETWORK_OPTIONS,
  summarizeTls,
  timeoutOf,
} from '../network.ts'
import { asJsonText, standardOutput } from '../output.ts'
import { readSecret, warnOfExposure } from '../secrets.ts'
import { columns, count, narrate, paint, printable, warn } from '../terminal.ts'
import { MESSAGE_OPTIONS, readMessage } from './message.ts'
import { firstOAuthOption, loadOAuth, OAUTH_ENVIRONMENT, OAUTH_OPTIONS } from './oauth.ts'

const OPTIONS = {
  url: { value: 'URL', help: 'smtp://HOST:PORT for mandatory STARTTLS, or smtps://HOST:PORT for TLS' },
  user: { short: 'u', value: 'NAME', help: 'Log in as this user. It can also go in the URL' },
  ...MESSAGE_OPTIONS,
  'dry-run': { short: 'n', help: 'Print the message, and send nothing' },
  check: { help: 'Connect and log in, and send nothing' },
  'require-all': { help: 'Send to nobody unless every recipient is accepted' },
  encryption: { value: 'MODE', help: 'For plain text: none sends no password, and insecure does' },
  auth: { value: 'NAMES', help: 'The login mechanisms to allow, such as PLAIN,LOGIN' },
  'client-name': { value: 'NAME', help: "The name in EHLO. The default is the sender's domain" },
  chunking: { help: 'Send the message with BDAT, if the server offers that' },
  'connect-timeout': { value: 'SECONDS', help: 'The longest wait for the connection, the handshake or the greeting' },
  ...OAUTH_OPTIONS,
  verbose: { short: 'v', help: 'Show the dialogue, with secrets hidden' },
  ...JSON_OPTION,
  ...NETWORK_OPTIONS,
}

type SendArguments = Arguments<keyof typeof OPTIONS>

const PASSWORD = 'ANYWIRE_SMTP_PASSWORD'
const TOKEN = 'ANYWIRE_SMTP_TOKEN'
const USE_URL = 'Give the server as a URL: --url smtp://HOST:587, or smtps://HOST:465.'
const USE_TEXT = 'Give the body with --text or --html, or from a file with --text-file or --html-file.'
const MECHANISMS: readonly AuthMechanism[] = ['PLAIN', 'LOGIN', 'CRAM-MD5', 'XOAUTH2', 'OAUTHBEARER']

export const sendCommand: Command<keyof typeof OPTIONS> = {
  name: 'send',
  usage: 'URL --from ADDRESS --to ADDRESSES --subject TEXT --text TEXT [OPTIONS]',
  about: 'Sends one mail. With a user name, the password comes from the environment or a prompt.',
  extraOperand: /^smtps?:\/\//i,
  options: OPTIONS,
  refused: {
    '--password': `Other users could see it. Set ${PASSWORD}, or give --user and type it at the prompt.`,
    '--client-secret': 'Other users could see it. Set ANYWIRE_OAUTH_SECRET, or type it at the prompt.',
    '--refresh-token': 'Other users could see it. Put it in a file, and give --refresh-token-file.',
    ...Object.fromEntries(['--host', '--server', '--port', '--smtp'].map((name) => [name, USE_URL])),
    ...Object.fromEntries(['--body', '--message', '--data'].map((name) => [name, USE_TEXT])),
  },
  environment: {
    [PASSWORD]: 'The password, in place of a prompt',
    [TOKEN]: 'An OAuth access token, in place of a password',
    ...OAUTH_ENVIRONMENT,
    ANYWIRE_SMTP_URL: 'The default for --url. It may hold the password',
    ...NETWORK_ENVIRONMENT,
  },
  examples: [
    'anywire send smtp://smtp.example.com:587 --user ada --from ada@example.com \\',
    "  --to grace@example.org --subject 'The report' --text 'Attached.' --attach report.pdf",
    'anywire send smtps://ada@smtp.example.com --check --verbose',
    'anywire send smtp://smtp.office365.com --user ada@example.com --check \\',
    '  --oauth microsoft365 --tenant example.com --client-id ID --oauth-pfx app.pfx',
    'anywire send --from ada@example.com --to grace@example.org --html-file news.html --dry-run',
    'anywire send smtp://localhost:1025 --encryption none --raw - < message.eml',
  ],
  async run(args, signal) {
    const unsent = args.has('check') && args.given().find((name) => name in MESSAGE_OPTIONS || name === 'dry-run')
    if (unsent) throw usage(`--check sends no message, so it cannot go with --${unsent}.`)
    if (args.has('dry-run')) return dryRun(await readMessage(args, signal), args.has('json'), signal)
    const url = readUrl(args)
    if (args.has('check')) return check(await readConfig(args, url, signal))
    if (!(['to', 'cc', 'bcc', 'raw'] as const).some((name) => args.has(name)))
      throw usage('Give a recipient with --to.')
    const message = await readMessage(args, signal)
    return deliver(message, await readConfig(args, url, signal))
  },
}

async function dryRun(message: Message, json: boolean, signal: AbortSignal): Promise<Outcome> {
  const stream = compose(message, { signal })
  if (json) {
    const { text, encoding } = asJsonText(await buffer(stream))
    return { json: { message: text, messageEncoding: encoding } }
  }
  const output = standardOutput('Redirect it to a file.')
  try {
    for await (const chunk of stream) await output.write(chunk)
    await output.finish()
  } finally {
    await output.close()
  }
  return {}
}

async function check(config: SmtpConfig): Promise<Outcome> {
  const { tls, authenticated, extensions } = await verify(config)
  const offered = [...extensions].map(([keyword, parameters]) => [keyword, ...parameters].join(' '))
  return {
    json: { authenticated, extensions: Object.fromEntries(extensions), tls },
    text: columns([
      ['Encryption', tls ? summarizeTls(tls) : paint('yellow', 'none')],
      ['Login', authenticated ? paint('green', 'accepted') : 'not tried: there is no --user'],
      ['Extensions', printable(offered.join(', ')) || 'none'],
    ]),
  }
}

async function deliver(message: Message, config: SmtpConfig): Promise<Outcome> {
  let ended = false
  const trace = (event: SmtpTraceEvent): void => {
    ended ||= event.type === 'command' && /^(\.|BDAT \d+ LAST)$/.test(event.line)
    config.trace?.(event)
  }
  try {
    return reportSent(await send(message, { ...config, trace }))
  } catch (error) {
    if (!ended || error !== config.signal?.reason) throw error
    const problem = 'Stopped after the whole message had been sent, so it may or may not be delivered.'
    throw new Failure('INTERRUPTED', problem, EXIT.unknownDelivery)
  }
}

function reportSent(result: SendResult): Outcome {
  const { accepted, rejected, unknown = [], messageId, response } = result
  const text = columns([
    ...accepted.map((address) => [paint('green', 'Accepted'), printable(address)]),
    ...rejected.map(({ address, reply }) => [
      paint('red', 'Refused'),
      printable(`${address}: ${reply.code} ${reply.text.replaceAll('\n', ' ')}`),
    ]),
    ...unknown.map((address) => [paint('red', 'Unknown'), printable(address)]),
    ...(messageId ? [['Message-ID', printable(messageId)]] : []),
    ['Reply', printable(response)],
  ])
  return { text, json: result, irreversible: true, error: shortfall(result) }
}

function shortfall({ accepted, rejected, unknown = [] }: SendResult): Failure | undefined {
  const went = `The message went to ${count(accepted.length, 'recipient')}, but the server`
  if (unknown.length > 0) {
    const problem = `${went} never answered for ${unknown.join(', ')}, who may or may not have it.`
    return new Failure('SMTP_PARTIAL', problem, EXIT.unknownDelivery)
  }
  const refused = rejected.map(({ address }) => address).join(', ')
  return refused ? new Failure('SMTP_PARTIAL', `${went} refused ${refused}.`) : undefined
}

function readUrl(args: SendArguments): URL {
  if (args.has('url') && args.extraOperand) throw usage('Give the URL once, with or without --url.')
  const typed = args.text('url') ?? args.extraOperand
  const text = typed ?? process.env.ANYWIRE_SMTP_URL
  if (!text) throw usage('Give the server with --url, such as smtp://smtp.example.com:587, or pass --dry-run.')
  const url = /^smtps?:\/\//i.test(text.trim()) && URL.canParse(text) ? new URL(text) : undefined
  // An unescaped "/", "?" or "#" in a password ends the authority early, which would make the user name the host.
  if (!url?.hostname || url.pathname.length > 1 || url.hash || url.search.includes('@')) {
    throw usage('The URL must look like smtp://HOST:587 or smtps://USER@HOST:465. Percent-encode a password in it.')
  }
  if (url.password && typed) warnOfExposure('password', PASSWORD)
  return url
}

async function readConfig(args: SendArguments, url: URL, signal: AbortSignal): Promise<SmtpConfig> {
  const encryption = args.choice('encryption', ['starttls', 'tls', 'none', 'insecure'])
  const mode = encryption ?? url.searchParams.get('encryption')
  const plain = mode === 'none' || mode === 'insecure'
  const unusable = plain && firstTlsOption(args)
  if (unusable) throw usage(`--${unusable} cannot be honoured with --encryption ${mode}.`)
  // The library would choose TLS on these ports. Here the scheme alone decides.
  const implied = !mode && url.protocol === 'smtp:' ? 'starttls' : undefined
  if (implied && /^2?465$/.test(url.port)) warn(`Port ${url.port} usually needs smtps://. smtp:// means STARTTLS.`)
  const connectTimeout = timeoutOf(args.text('connect-timeout'), 'connect-timeout')
  const { tls, ...network } = await loadNetwork(args, signal)
  return {
    ...network,
    ...(await readCredentials(args, url, network.transport, signal)),
    url,
    encryption: encryption ?? implied,
    tls: plain ? undefined : tls,
    clientName: args.text('client-name'),
    chunking: args.has('chunking'),
    connectTimeout,
    requireAllRecipients: args.has('require-all'),
    trace: args.has('verbose') ? showStep : undefined,
  }
}

async function readCredentials(
  args: SendArguments,
  url: URL,
  transport: Transport | undefined,
  signal: AbortSignal,
): Promise<SmtpCredentials> {
  const username = args.text('user')
  if (username !== undefined && url.username) throw usage('Give the user name in the URL or with --user, not both.')
  if (username?.includes(':')) throw usage(`--user takes the name alone. Set ${PASSWORD}, or wait for the prompt.`)
  const user = username ?? url.username.replaceAll('%40', '@')
  const given = [PASSWORD, TOKEN].filter((variable) => process.env[variable])
  const oauth = firstOAuthOption(args)
  if (!user) {
    if (oauth || args.has('auth') || args.has('user')) throw usage('Give a user name with --user.')
    if (given[0]) warn(`${given[0]} is set, but there is no --user, so there will be no login.`)
    return {}
  }
  const authMechanisms = args.choices('auth', MECHANISMS)
  if (oauth && url.password) throw usage(`--${oauth} cannot go with a password in the URL.`)
  if (oauth) return { username, authMechanisms, accessToken: await loadOAuth(args, user, transport, signal) }
  if (url.password) return { username, authMechanisms }
  if (given.length > 1) throw usage(`Both ${PASSWORD} and ${TOKEN} are set. Unset one.`)
  if (given[0] === TOKEN) return { username, authMechanisms, accessToken: process.env[TOKEN] }
  const password = await readSecret(PASSWORD, `password for ${user} at ${url.hostname}`, signal)
  return { username, authMechanisms, password }
}

function showStep(event: SmtpTraceEvent): void {
  if (event.type === 'connect') narrate('*', `Connected to ${event.destination}`)
  else if (event.type === 'tls') narrate('*', summarizeTls(event.info))
  else if (event.type === 'command') narrate('>', event.line)
  else if (event.type === 'content') narrate('>', `(${count(event.bytes, 'byte')} of message)`)
  else if (event.type === 'close') narrate('*', 'Closed')
  else if (event.type === 'reply') {
    const lines = event.reply.text.split('\n')
    for (const [index, line] of lines.entries()) {
      narrate('<', `${event.reply.code}${index < lines.length - 1 ? '-' : ' '}${line}`)
    }
  }
}
