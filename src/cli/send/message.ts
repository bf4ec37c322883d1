// The message that the options of `anywire send` describe.
import { stat } from 'node:fs/promises'
import { basename } from 'node:path'
import type { Attachment, Message } from '../../mime.ts'
import { type Arguments, usage } from '../command.ts'
import { Failure } from '../failure.ts'
import { nameOf, readBlob } from '../files.ts'
import { CHARSET_OPTION, readHtml, readText } from '../text-file.ts'
import { readRaw } from './raw.ts'

export const MESSAGE_OPTIONS = {
  from: { value: 'ADDRESS', help: 'The author: ada@example.com, or "Ada <ada@example.com>"' },
  to: { value: 'ADDRESSES', repeats: true, help: 'Recipients. Repeat it, or separate them with commas' },
  cc: { value: 'ADDRESSES', repeats: true, help: 'Recipients of a copy' },
  bcc: { value: 'ADDRESSES', repeats: true, help: 'Recipients whom the others do not see' },
  'reply-to': { value: 'ADDRESSES', repeats: true, help: 'Where replies should go' },
  subject: { short: 's', value: 'TEXT', help: 'The subject' },
  text: { value: 'TEXT', help: 'The plain-text body' },
  'text-file': { value: 'FILE', help: 'The same from a file, or - for standard input' },
  html: { value: 'HTML', help: 'The HTML body' },
  'html-file': { value: 'FILE', help: 'The same from a file, or - for standard input' },
  ...CHARSET_OPTION,
  attach: { short: 'a', value: 'FILE', repeats: true, help: 'Attach a file. Repeat it for more' },
  header: { short: 'H', value: "'NAME: VALUE'", repeats: true, help: 'Add a header' },
  raw: { value: 'FILE', help: 'Send a finished message, or - for standard input' },
}

type MessageArguments = Arguments<keyof typeof MESSAGE_OPTIONS>

const CONTENT = ['text', 'text-file', 'html', 'html-file', 'attach'] as const

export async function readMessage(args: MessageArguments, signal: AbortSignal): Promise<Message> {
  args.exclude('raw', [...CONTENT, 'subject', 'reply-to', 'header', 'charset'])
  const addresses = { from: args.text('from'), to: args.all('to'), cc: args.all('cc'), bcc: args.all('bcc') }
  const raw = args.text('raw')
  if (raw !== undefined) return { ...addresses, raw: await readRaw(raw, signal) }
  if (!addresses.from) throw usage('Give --from, or a finished message with --raw. See "anywire send --help".')
  if (!CONTENT.some((name) => args.has(name))) {
    throw usage(
      "Give the body with --text, --html or --attach. --text-file - reads standard input; --text '' sends none.",
    )
  }
  const attachments: Attachment[] = []
  for (const path of args.all('attach') ?? []) {
    const content = await readBlob({ option: 'attach', path }, signal)
    attachments.push({ content, filename: path === '-' ? undefined : basename(path) })
  }
  return {
    ...addresses,
    replyTo: args.all('reply-to'),
    subject: args.text('subject'),
    headers: args.all('header')?.map(splitHeader),
    text: await readBody(args, 'text', signal),
    html: await readBody(args, 'html', signal),
    attachments,
  }
}

function splitHeader(header: string): [string, string] {
  const colon = header.indexOf(':')
  if (colon < 1) throw usage("--header must look like 'Name: value'.")
  return [header.slice(0, colon).trim(), header.slice(colon + 1).trim()]
}

async function readBody(
  args: MessageArguments,
  kind: 'text' | 'html',
  signal: AbortSignal,
): Promise<string | undefined> {
  const option = `${kind}-file` as const
  args.exclude(kind, [option])
  const literal = args.text(kind)
  const path = literal === '-' ? literal : args.text(option)
  if (path !== undefined) {
    const file = { option, path }
    const body = await (kind === 'html' ? readHtml : readText)(file, args.text('charset'), signal)
    // An empty file usually means that an export, or an earlier command in a pipeline, has failed.
    if (body === '')
      throw new Failure('FILE', `There is nothing in ${nameOf(file)}. For an empty body, pass --text ''.`)
    return body
  }
  // A file's name here is probably a mistake, and a mail cannot be taken back. The file is not sent in its place,
  // because a script's input could then choose any file.
  if (literal && (await stat(literal.replace(/^@/, '')).catch(() => undefined))?.isFile()) {
    throw usage(
      `--${kind} takes the body itself, but this is the name of a file. To send its contents, use --${option}.`,
    )
  }
  return literal
}
