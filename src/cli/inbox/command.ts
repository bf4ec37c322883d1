import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import type { InboxMessage } from '../../testing.ts'
import { type Command, JSON_OPTION, usage } from '../command.ts'
import { fileFailure } from '../failure.ts'
import { note, paint, print, printable, printJson } from '../terminal.ts'
import { readPageFiles } from '../web/page-files.ts'
import { type InboxServer, serveInbox } from './server.ts'

const OPTIONS = {
  'smtp-port': { value: 'PORT', help: 'The port for mail. The default is 1025, and 0 picks a free one' },
  port: { short: 'p', value: 'PORT', help: 'The port for the page. The default is 8025, and 0 picks a free one' },
  encryption: { value: 'MODE', help: 'none (the default), starttls, or tls for TLS from the first byte' },
  'save-ca': { value: 'FILE', help: "With encryption, write this run's CA certificate there, for senders to trust" },
  strict: { help: "Refuse mail that breaks SMTP's rules. By default it is kept, with a warning" },
  'max-messages': { value: 'NUMBER', help: 'How many messages to keep. The default is 1000' },
  ...JSON_OPTION,
}

export const inboxCommand: Command<keyof typeof OPTIONS> = {
  name: 'inbox',
  usage: '[OPTIONS]',
  about:
    'Takes mail from programs on this machine, and shows it on a page. It accepts any login or\n' +
    'none, keeps mail only in memory, and passes none on. Ctrl-C stops it.',
  options: OPTIONS,
  environment: {},
  examples: ['anywire inbox', 'anywire inbox --smtp-port 2525 --encryption starttls --save-ca inbox-ca.pem'],
  async run(args, signal) {
    const encryption = args.choice('encryption', ['none', 'starttls', 'tls']) ?? 'none'
    const caFile = args.text('save-ca')
    if (caFile !== undefined && encryption === 'none') throw usage('--save-ca needs --encryption starttls or tls.')
    const options = {
      encryption,
      smtpPort: args.integer('smtp-port', 0, 65_535) ?? 1025,
      port: args.integer('port', 0, 65_535) ?? 8025,
      strict: args.has('strict'),
      maxMessages: args.integer('max-messages', 1, 10_000),
      onMessage: noteMessage,
      onRefusal: (reply: string) => note(`Refused: ${printable(reply)}`),
    }
    const server = await serveInbox(options, await readPageFiles())
    try {
      if (caFile !== undefined) await saveCa(caFile, server.inbox.ca)
      await announce(server, args.has('json'))
      if (!signal.aborted) await once(signal, 'abort')
    } finally {
      await server.close()
    }
    return {}
  },
}

function saveCa(path: string, pem: string): Promise<void> {
  return writeFile(path, pem).catch((error: unknown) => {
    throw fileFailure('write', `"${path}" (--save-ca)`, error)
  })
}

async function announce({ url, smtpUrl, smtpPort }: InboxServer, json: boolean): Promise<void> {
  if (json) await printJson({ url, port: Number(new URL(url).port || 80), smtpUrl, smtpPort })
  else await print(`Send mail to ${paint('bold', smtpUrl)}\nRead it at   ${paint('bold', url)}\n`)
  if (process.stderr.isTTY) note('Ctrl-C stops it.')
}

function noteMessage({ id, envelope, subject = '' }: InboxMessage): void {
  note(printable(`Mail ${id} to ${envelope.to.join(', ').slice(0, 100)}: ${subject.slice(0, 100)}`))
}
