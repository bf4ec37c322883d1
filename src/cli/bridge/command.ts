import { constants } from 'node:os'
import { type BridgeServer, serveBridge } from '../../bridge-server.ts'
import { AnywireError } from '../../index.ts'
import { inCommandTerms } from '../advice.ts'
import { type Arguments, type Command, JSON_OPTION } from '../command.ts'
import { Failure } from '../failure.ts'
import { loadProxy, PROXY_OPTIONS } from '../network.ts'
import { warnOfExposure } from '../secrets.ts'
import { readAllow, SERVER_OPTIONS } from '../serving.ts'
import { note, paint, print, printJson } from '../terminal.ts'
import { ErrorLog } from './error-log.ts'
import { EventLog } from './event-log.ts'
import { serveMetrics } from './metrics.ts'
import { readSecrets, SECRET } from './signing-secrets.ts'

const TOKEN = 'ANYWIRE_BRIDGE_TOKEN'
/** Under the 30 s that Kubernetes waits by default before it kills a process. */
const DRAIN_SECONDS = 25
const MOST = 2 ** 31

const BRIDGE_OPTIONS = {
  ...SERVER_OPTIONS,
  host: { value: 'ADDRESS', help: 'The address to listen on. Any but loopback needs a secret or a token' },
  origin: { value: 'ORIGIN', repeats: true, help: 'A page that may connect, such as http://localhost:5173' },
  'secret-file': { value: 'FILE', repeats: true, help: "The secrets that sign users' tokens, one on each line" },
  token: { value: 'SECRET', help: 'What every client must present' },
  'trust-proxy': {
    value: 'RANGE',
    repeats: true,
    help: 'A proxy whose X-Forwarded-For to believe, such as 10.0.0.0/8',
  },
  'max-connections': { value: 'NUMBER', help: 'WebSockets at once. The default is 1024' },
  'max-user-connections': { value: 'NUMBER', help: 'WebSockets at once for each user. The default is 256' },
  'max-streams': { value: 'NUMBER', help: 'Sockets on each WebSocket. The default is 128' },
  'max-dials': { value: 'NUMBER', help: 'Sockets that each user may ask for in a minute. The default is 600' },
  'idle-timeout': { value: 'SECONDS', help: 'Closes a socket that is silent for this long. The default is 900' },
  events: { help: 'Print each event as a line of JSON, and nothing else' },
  'metrics-port': { value: 'PORT', help: 'Serve /metrics, for Prometheus, and /healthz on this port' },
  'metrics-host': { value: 'ADDRESS', help: 'The address for --metrics-port. The default is loopback' },
  'drain-delay': { value: 'SECONDS', help: 'After SIGTERM, take clients for this long while /healthz fails' },
  'drain-timeout': { value: 'SECONDS', help: `Then give open sockets this long. The default is ${DRAIN_SECONDS}` },
  ...PROXY_OPTIONS,
  ...JSON_OPTION,
}

type BridgeArguments = Arguments<keyof typeof BRIDGE_OPTIONS>

export const bridgeCommand: Command<keyof typeof BRIDGE_OPTIONS> = {
  name: 'bridge',
  usage: '--allow HOST:PORT... [OPTIONS]',
  about:
    'Runs a WebSocket server through which pages reach the allowed destinations, and no others.\n' +
    'A page needs to be in --origin, or to have a token. Refusals are logged.\n' +
    'Ctrl-C stops it at once. SIGTERM first lets open sockets finish.',
  variadic: 'allow',
  options: BRIDGE_OPTIONS,
  refused: { '--secret': `Other users could see it there. Set ${SECRET}, or use --secret-file.` },
  drains: true,
  environment: {
    [SECRET]: 'The secrets, one on each line, unless --secret-file is given',
    [TOKEN]: "The default for --token. It stays out of the shell's history",
  },
  examples: [
    'anywire bridge --port 8080 --allow smtp.example.com:587 --origin http://localhost:5173',
    "anywire bridge --port 8080 --allow '*.example.com:587' --secret-file secret.txt \\",
    '  --trust-proxy 127.0.0.1 --events --metrics-port 9090',
  ],
  async run(args, signal) {
    args.require('metrics-host', 'metrics-port')
    const metricsPort = args.integer('metrics-port', 0, 65_535)
    const delay = (args.integer('drain-delay', 0, 3600) ?? 0) * 1000
    const timeout = (args.integer('drain-timeout', 0, 86_400) ?? DRAIN_SECONDS) * 1000
    const log = args.has('events') ? new EventLog() : undefined
    const server = await start(args, log, signal)
    try {
      const { url, port } = server
      const metricsUrl =
        metricsPort === undefined ? undefined : await serveMetrics(server, args.text('metrics-host'), metricsPort)
      const addresses = { url, port, ...(metricsUrl && { metricsUrl }) }
      if (log) log.write({ type: 'listening', time: Date.now(), ...addresses })
      else await announce(addresses, args.has('json'))
      if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve))
      if (signal.reason.exitCode === 128 + constants.signals.SIGTERM) {
        log?.write({ type: 'draining', time: Date.now() })
        await server.close({ delay, timeout })
      }
    } finally {
      await server.close()
      await log?.flush()
    }
    // A signal is how a server is meant to end, so it is no failure.
    return {}
  },
}

async function start(args: BridgeArguments, log: EventLog | undefined, signal: AbortSignal): Promise<BridgeServer> {
  const allow = readAllow(args)
  if (args.has('token')) warnOfExposure('token', TOKEN)
  const idleSeconds = args.integer('idle-timeout', 1, MOST)
  return serveBridge({
    allow,
    host: args.text('host'),
    port: args.integer('port', 0, 65_535),
    origins: args.list('origin'),
    secret: await readSecrets(args.all('secret-file'), signal),
    // An empty variable is refused and not ignored: it is a secret that failed to load.
    token: args.text('token') ?? process.env[TOKEN],
    trustedProxies: args.list('trust-proxy'),
    maxConnections: args.integer('max-connections', 1, MOST),
    maxUserConnections: args.integer('max-user-connections', 1, MOST),
    maxStreams: args.integer('max-streams', 1, 65_536),
    maxDialsPerMinute: args.integer('max-dials', 1, MOST),
    idleTimeout: idleSeconds && idleSeconds * 1000,
    transport: await loadProxy(args, signal),
    onEvent: log && ((event) => log.write(event)),
    onError: log ? undefined : new ErrorLog().write,
  }).catch((error: unknown) => {
    if (!(error instanceof AnywireError)) throw error
    const names = { secret: 'The secret', token: '--secret-file or --token', trustedProxies: '--trust-proxy' }
    throw new Failure(error.code, inCommandTerms(error, names))
  })
}

async function announce(addresses: { url: string; metricsUrl?: string }, json: boolean): Promise<void> {
  const { url, metricsUrl } = addresses
  if (json) await printJson(addresses)
  else await print(`The bridge is at ${paint('bold', url)}\n${metricsUrl ? `Its metrics are at ${metricsUrl}\n` : ''}`)
  if (process.stderr.isTTY) note('Ctrl-C stops it.')
}
