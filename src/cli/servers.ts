// The commands that serve until they are stopped.
import { once } from 'node:events'
import { serveBridge } from '../bridge-server.ts'
import { type Arguments, type Command, JSON_OPTION, type Outcome, usage } from './command.ts'
import { describeFailure } from './failure.ts'
import { loadProxy, PROXY_OPTIONS } from './network.ts'
import { warnOfExposure } from './secrets.ts'
import { note, paint, print, printJson } from './terminal.ts'

const TOKEN = 'ANYWIRE_BRIDGE_TOKEN'

const SERVER_OPTIONS = {
  allow: { value: 'HOST:PORT', repeats: true, help: 'A destination, such as *.example.com:443. Repeat it for more' },
  port: { short: 'p', value: 'PORT', help: 'The port to listen on. The default is a free one' },
}

const BRIDGE_OPTIONS = {
  ...SERVER_OPTIONS,
  host: { value: 'ADDRESS', help: 'The address to listen on. Any but loopback needs a token' },
  origin: { value: 'ORIGIN', repeats: true, help: 'A page that may connect, such as http://localhost:5173' },
  token: { value: 'SECRET', help: 'What every client must present' },
  ...PROXY_OPTIONS,
  ...JSON_OPTION,
}

export const bridgeCommand: Command<keyof typeof BRIDGE_OPTIONS> = {
  name: 'bridge',
  usage: '--allow HOST:PORT... [OPTIONS]',
  about:
    'Runs a WebSocket server through which pages reach the allowed destinations, and no others.\n' +
    'A page needs to be in --origin, or to have the token. Refusals are logged. Ctrl-C stops it.',
  variadic: 'allow',
  options: BRIDGE_OPTIONS,
  environment: { [TOKEN]: "The default for --token. It stays out of the shell's history" },
  examples: [
    'anywire bridge --port 8080 --allow smtp.example.com:587 --origin http://localhost:5173',
    `${TOKEN}=$(cat token.txt) anywire bridge --host 0.0.0.0 --port 8080 \\`,
    "  --allow '*.example.com:443' --origin https://app.example.com",
  ],
  async run(args, signal) {
    const allow = readAllow(args)
    if (args.has('token')) warnOfExposure('token', TOKEN)
    const server = await serveBridge({
      allow,
      host: args.text('host'),
      port: args.integer('port', 0, 65_535),
      origins: args.list('origin'),
      // An empty variable is refused and not ignored: it is a secret that failed to load.
      token: args.text('token') ?? process.env[TOKEN],
      transport: await loadProxy(args, signal),
      onError(error) {
        const { code, message } = describeFailure(error)
        note(`${new Date().toISOString()} ${code}: ${message}`)
      },
    })
    return serveUntilStopped('bridge', server, args.has('json'), signal)
  },
}

export const webCommand: Command<keyof typeof SERVER_OPTIONS | 'json'> = {
  name: 'web',
  usage: '--allow HOST:PORT... [OPTIONS]',
  about:
    'Serves the workbench on this machine: a page for trying mail, TLS and HTTP. It can reach\n' +
    'only the destinations in --allow. Open the whole URL that is printed. Ctrl-C stops it.',
  variadic: 'allow',
  options: { ...SERVER_OPTIONS, ...JSON_OPTION },
  environment: {},
  examples: [
    'anywire web --allow example.com:443',
    "anywire web --port 8080 --allow smtp.example.com:587 --allow '*:443'",
  ],
  async run(args, signal) {
    const allow = readAllow(args)
    const port = args.integer('port', 0, 65_535)
    const { startWorkbench } = await import('./web.ts')
    const server = await startWorkbench({ allow, ...(port !== undefined && { port }) })
    return serveUntilStopped('workbench', server, args.has('json'), signal)
  },
}

function readAllow(args: Arguments<'allow'>): string[] {
  const allow = args.list('allow')
  if (!allow) throw usage('Name each destination with --allow, such as --allow smtp.example.com:587.')
  return allow
}

/** A signal is how a server is meant to end, so it is no failure. */
async function serveUntilStopped(
  name: string,
  server: { url: string; close(): Promise<void> },
  json: boolean,
  signal: AbortSignal,
): Promise<Outcome> {
  const { url } = server
  try {
    if (json) await printJson({ url, port: Number(new URL(url).port || 80) })
    else await print(`The ${name} is at ${paint('bold', url)}\n`)
    if (process.stderr.isTTY) note('Ctrl-C stops it.')
    if (!signal.aborted) await once(signal, 'abort')
  } finally {
    await server.close()
  }
  return {}
}
