import { AnywireError, Reader, type Socket, type WaitOptions, withDeadline } from '../../index.ts'
import { narrate } from '../terminal.ts'

const MAX_LINE = 4096
const MAX_LINES = 100

/** RFC 3207 §4: takes an SMTP connection to the point where TLS begins. The library's client is not used, because it does not give up its socket. */
export async function askForTls(socket: Socket, wait: WaitOptions, verbose: boolean): Promise<void> {
  const guarded = withDeadline(socket, wait)
  const reader = new Reader(guarded)
  const exchange = async (command: string | undefined, expected: string): Promise<string[]> => {
    if (command) {
      if (verbose) narrate('>', command)
      await guarded.write(Buffer.from(`${command}\r\n`))
    }
    const lines = await readReply(reader, verbose)
    if (lines[0]?.startsWith(expected)) return lines
    const message = `The server refused ${command ?? 'the connection'}: "${lines.join(' ').slice(0, 300)}".`
    throw new AnywireError(command === 'STARTTLS' ? 'SMTP_INSECURE' : 'SMTP_REPLY', message)
  }
  await exchange(undefined, '220').catch(explainSilence)
  const extensions = await exchange('EHLO anywire.invalid', '250')
  if (!extensions.some((line) => /^250[ -]STARTTLS\s*$/i.test(line))) {
    throw new AnywireError('SMTP_INSECURE', 'The server does not offer STARTTLS.')
  }
  await exchange('STARTTLS', '220')
  if (reader.release().length > 0) {
    throw new AnywireError('SMTP_PROTOCOL', 'The server sent more plain text after it agreed to STARTTLS.')
  }
}

async function readReply(reader: Reader, verbose: boolean): Promise<string[]> {
  const lines: string[] = []
  while (lines.length < MAX_LINES) {
    const line = await reader.readLine(MAX_LINE)
    if (line === null) throw new AnywireError('CLOSED', 'The server closed the connection before TLS began.')
    if (verbose) narrate('<', line)
    if (!/^[2-5]\d\d([ -]|$)/.test(line)) {
      throw new AnywireError('SMTP_PROTOCOL', `The server sent "${line.slice(0, 200)}", which is not an SMTP reply.`)
    }
    lines.push(line)
    if (line[3] !== '-') return lines
  }
  throw new AnywireError('LIMIT', `The server's reply has more lines than the limit of ${MAX_LINES}.`)
}

function explainSilence(error: unknown): never {
  if (!(error instanceof AnywireError && error.code === 'TIMEOUT')) throw error
  throw new AnywireError('TIMEOUT', `${error.message} If this port expects TLS at once, leave out --starttls.`)
}
