import { AnywireError, printable, type SmtpReply } from '../../errors.ts'
import { decodeUtf8, join } from '../../io/bytes.ts'
import { bare, say } from '../../wording.ts'
import { otherProtocol } from './hints.ts'

/** The most bytes in one reply, with all its lines and their ends. */
const REPLY_LIMIT = 65_536
const TLS_ALERT_RECORD = 0x15
const LF = 0x0a

/** RFC 5321 §4.2: cuts replies out of bytes that come in pieces. */
export class ReplyParser {
  readonly #censor: (line: string) => string
  #partOfLine: Uint8Array[] = []
  #lines: string[] = []
  /** How many bytes the unfinished reply has. */
  #size = 0

  /** `censor` sees each line first. */
  constructor(censor: (line: string) => string) {
    this.#censor = censor
  }

  /** The replies that `chunk` completes, each with whether more bytes follow it. */
  *parse(chunk: Uint8Array): Generator<{ reply: SmtpReply; followed: boolean }> {
    for (let start = 0, end = 0; start < chunk.length; start = end) {
      if (this.#size === 0 && chunk[start] === TLS_ALERT_RECORD)
        throw new AnywireError('SMTP_PROTOCOL', 'The server answered in TLS, not in SMTP.')
      end = chunk.indexOf(LF, start) + 1 || chunk.length
      const isWhole = chunk[end - 1] === LF
      this.#size += end - start
      // A line that has not ended is still owed its LF.
      if (this.#size + Number(!isWhole) > REPLY_LIMIT)
        throw new AnywireError('LIMIT', `The server's reply is longer than the limit of ${REPLY_LIMIT} bytes.`)
      this.#partOfLine.push(chunk.subarray(start, end))
      const reply = isWhole && this.#endLine()
      if (reply) yield { reply, followed: end < chunk.length }
    }
  }

  /** Returns the error for a connection that ends here, with the lines of a reply that was cut short. */
  closed(): AnywireError {
    const words = this.#lines.length > 0 ? `, which began "${printable(this.#lines.join(' '), 500)}"` : ''
    const where = this.#size > 0 ? ` in the middle of a reply${words}` : ''
    return new AnywireError('CLOSED', `The server closed the connection${where}.`)
  }

  #endLine(): SmtpReply | undefined {
    // Some servers end lines with a bare LF, or send the code alone.
    const line = this.#censor(decodeUtf8(join(this.#partOfLine.splice(0))).replace(/\r?\n$/, ''))
    if (!/^[2-5]\d\d([ -]|$)/.test(line)) throw notSmtp(line)
    this.#lines.push(printable(line.slice(4).replaceAll('\t', ' '), REPLY_LIMIT))
    if (line[3] === '-') return undefined
    this.#size = 0
    // §4.2.1 wants one code in every line. Where they differ the last counts, as it does for Postfix.
    return toReply(line.slice(0, 3), this.#lines.splice(0))
  }
}

function notSmtp(line: string): AnywireError {
  const problem = `The server sent "${printable(line)}", which is not a valid SMTP reply.`
  const protocol = otherProtocol(line)
  const hint = protocol
    ? say`This port speaks ${protocol}. Check the ${bare('port')}: SMTP is mostly on 587 or 465.`
    : ''
  return new AnywireError('SMTP_PROTOCOL', say`${problem} ${hint}`)
}

function toReply(code: string, lines: string[]): SmtpReply {
  // RFC 2034 §4: its class agrees with the reply code's first digit.
  const enhancedCode = [lines[0], lines.at(-1)]
    .map((line = '') => /^[245]\.\d{1,3}\.\d{1,3}(?=\s|$)/.exec(line)?.[0])
    .find((enhanced) => enhanced?.[0] === code[0])
  return { code: Number(code), enhancedCode, text: lines.join('\n') }
}
