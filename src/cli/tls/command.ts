import { AnywireError, socketPair } from '../../index.ts'
import { client, type TlsOptions } from '../../tls.ts'
import { type Arguments, type Command, JSON_OPTION, usage } from '../command.ts'
import { loadNetwork, NETWORK_ENVIRONMENT, NETWORK_OPTIONS } from '../network.ts'
import { CHARSET_OPTION } from '../text-file.ts'
import { checkHosts } from './hosts.ts'
import { pipe } from './pipe.ts'
import { type ProbeSettings, parseTarget, probe } from './probe.ts'
import { formatProbe } from './report.ts'
import { trySuites } from './suites.ts'

const OPTIONS = {
  starttls: { value: 'smtp', help: 'Begin in plain text, as mail servers on ports 25 and 587 do' },
  suites: { help: 'Try each cipher suite, and list those that the server accepts' },
  hosts: { value: 'FILE', help: 'Check the servers in a file, one on each line, or - for standard input' },
  ...CHARSET_OPTION,
  concurrency: { value: 'NUMBER', help: 'Connections at once: 16 for --hosts and 4 for --suites' },
  pipe: { help: 'Join standard input and output to the connection' },
  crlf: { help: 'With --pipe, send line ends as CRLF' },
  'allow-truncation': { help: 'With --pipe, accept an end without close_notify' },
  alpn: { value: 'NAMES', repeats: true, help: 'Offer these protocols, such as h2,http/1.1' },
  'cipher-suite': { value: 'NAMES', repeats: true, help: 'Offer only these suites, by their IANA names' },
  verbose: { short: 'v', help: 'Show each handshake message' },
  ...JSON_OPTION,
  ...NETWORK_OPTIONS,
}

export const tlsCommand: Command<keyof typeof OPTIONS> = {
  name: 'tls',
  usage: 'HOST[:PORT] [OPTIONS]\n       anywire tls --hosts FILE [OPTIONS]',
  about:
    'Shows what a server negotiates and the certificates that it sends, also when they are refused.\n' +
    'The default port is 443, or 587 with --starttls.',
  operand: 'HOST:PORT',
  extraOperand: /^\d+$/,
  options: OPTIONS,
  refused: Object.fromEntries(
    ['--host', '--port', '--connect'].map((name) => [name, 'Write "anywire tls HOST:PORT".']),
  ),
  environment: NETWORK_ENVIRONMENT,
  examples: [
    'anywire tls example.com:443',
    'anywire tls smtp.example.com:587 --starttls smtp',
    'anywire tls db.internal:8443 --ca ca.pem --cert client.pem --key client.key --json',
    'anywire tls example.com --suites',
    'anywire tls --hosts servers.txt',
    'anywire tls imap.example.com:993 --pipe --crlf',
  ],
  async run(args, signal) {
    args.exclude('pipe', ['hosts', 'suites', 'json', 'concurrency'])
    args.exclude('hosts', ['suites', 'verbose'])
    args.exclude('cipher-suite', ['suites', 'legacy'])
    args.require('crlf', 'pipe')
    args.require('allow-truncation', 'pipe')
    args.require('charset', 'hosts')
    const path = args.text('hosts')
    const concurrency = args.integer('concurrency', 1, 512)
    if ((path === undefined) === (args.operand === undefined)) {
      throw usage('Give either a server, such as example.com:443, or --hosts FILE. See "anywire tls --help".')
    }
    const settings = await readSettings(args, signal)
    if (path !== undefined) {
      return checkHosts({ path, concurrency, charset: args.text('charset'), json: args.has('json') }, settings)
    }
    const target = parseTarget(args.operand ?? '', settings.starttls, args.extraOperand)
    if (args.has('suites')) return trySuites(target, settings, concurrency)
    if (args.has('pipe')) return pipe(target, settings, args.has('crlf')).then(() => ({}))
    const result = await probe(target, settings)
    const { findings, error } = result
    return findings.cipherSuite ? { text: formatProbe(result), json: findings, error } : { error }
  },
}

async function readSettings(args: Arguments<keyof typeof OPTIONS>, signal: AbortSignal): Promise<ProbeSettings> {
  const starttls = args.choice('starttls', ['smtp']) !== undefined
  const network = await loadNetwork(args, signal)
  const tls = {
    ...network.tls,
    alpn: args.list('alpn'),
    cipherSuites: args.list('cipher-suite') ?? network.tls.cipherSuites,
    allowTruncation: args.has('allow-truncation'),
  }
  await checkOptions(tls)
  return { ...network, tls, starttls, verbose: args.has('verbose') }
}

/** Checks the TLS options before connecting, so that a bad one gives a single error and not one for each host. */
async function checkOptions(tls: TlsOptions): Promise<void> {
  const [ours, nobody] = socketPair()
  await nobody.close()
  await client(ours, { ...tls, host: 'anywire.invalid' }).catch((error: unknown) => {
    if (!(error instanceof AnywireError) || ['INVALID_ARGUMENT', 'UNSUPPORTED'].includes(error.code)) throw error
  })
}
