import { type Command, JSON_OPTION } from '../command.ts'
import { readAllow, SERVER_OPTIONS, serveUntilStopped } from '../serving.ts'
import { readPageFiles } from './page-files.ts'
import { serveWorkbench } from './server.ts'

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
    const server = await serveWorkbench({ allow, port }, await readPageFiles())
    return serveUntilStopped('workbench', server, args.has('json'), signal)
  },
}
