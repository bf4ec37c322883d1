// Advice for failures that an offered extension, or the wrong port, may have caused.
import { type AnywireError, hasCode } from '../../errors.ts'
import { remedy, say, type Wording } from '../../wording.ts'

/** What a transaction has made use of. */
export interface Usage {
  /** Its MAIL FROM command. */
  readonly mail: string
  /** Whether the step that failed was sent together with others. */
  readonly pipelined: boolean
  /** Whether it has sent BDAT. */
  readonly chunked: boolean
}

/** RFC 5321 §4.2.3: the replies to a command or a parameter that is unknown, or out of order. */
const NOT_UNDERSTOOD = [500, 501, 502, 503, 504, 555]

/** The first words of other protocols' servers. */
const OTHER_PROTOCOLS: readonly { readonly greeting: RegExp; readonly name: string }[] = [
  { greeting: /^\* (OK|PREAUTH|BYE)\b/i, name: 'IMAP, which is for reading mail' },
  { greeting: /^(\+OK|-ERR)\b/, name: 'POP3, which is for reading mail' },
  { greeting: /^"IMPLEMENTATION"/, name: 'ManageSieve' },
  { greeting: /^HTTP\/\d/, name: 'HTTP' },
  { greeting: /^SSH-\d/, name: 'SSH' },
]

/** Returns the way round an extension that may have caused `error`. Servers and firewalls offer some that do not work. */
export function extensionHint(error: AnywireError, { mail, pipelined, chunked }: Usage): Wording | undefined {
  const misunderstood = error.reply !== undefined && NOT_UNDERSTOOD.includes(error.reply.code)
  if (chunked && (misunderstood || hasCode(error, 'TIMEOUT', 'CLOSED', 'SMTP_PROTOCOL'))) {
    return say`If the server offers BDAT and cannot do it, ${remedy('chunking', 'leave out chunking')}.`
  }
  const parameters = mail.slice(mail.lastIndexOf('>'))
  const optional = [/ SIZE=/.test(parameters) && 'SIZE', / BODY=/.test(parameters) && '8BITMIME'].filter(Boolean)
  if (misunderstood && error.command === 'MAIL FROM' && error.reply?.code !== 503 && optional.length > 0) {
    return say`If the server objects to a parameter, ${ignoring(optional.map(String))}.`
  }
  const outOfStep = error.reply?.code === 503 || /synchroni[sz]ation|pipelining/i.test(error.reply?.text ?? '')
  if (pipelined && (outOfStep || hasCode(error, 'TIMEOUT', 'SMTP_PROTOCOL'))) {
    return say`If the server offers PIPELINING and cannot do it, ${ignoring(['PIPELINING'])}.`
  }
  return undefined
}

/** Names the protocol that a line belongs to, if it is a well-known one other than SMTP. */
export function otherProtocol(line: string): string | undefined {
  return OTHER_PROTOCOLS.find(({ greeting }) => greeting.test(line))?.name
}

function ignoring(keywords: readonly string[]): Wording {
  const list = keywords.map((keyword) => `'${keyword}'`).join(', ')
  return remedy('ignoreExtensions', `set ignoreExtensions: [${list}]`, keywords.join(','))
}
