import { AnywireError, invalid } from '../../errors.ts'
import { isAscii } from '../../mime/checks.ts'
import { checkBoolean, checkOptionNames, namesOf } from '../../options.ts'
import { bare, say, type Wording } from '../../wording.ts'
import { type SmtpExtensions, sizeLimit } from './extensions.ts'

/** Asks for delivery status notifications (RFC 3461). */
export interface DsnOptions {
  /** When to notify the sender. `'never'` stands alone. */
  notify?: DsnCondition | readonly DsnCondition[] | undefined
  /** How much of the message a failure notice quotes. */
  return?: 'headers' | 'full' | undefined
  /** Comes back in each notice: printable ASCII, 100 characters at most. */
  id?: string | undefined
}

type DsnCondition = 'success' | 'failure' | 'delay' | 'never'

/** What a message may ask of the server. If the server cannot do it, the message is not sent. */
export interface DeliveryOptions {
  dsn?: DsnOptions | undefined
  /** Asks every later server to use verified TLS too, or else to bounce the message (REQUIRETLS, RFC 8689). */
  requireTls?: boolean | undefined
  /** Sends to nobody unless the server accepts every recipient. */
  requireAllRecipients?: boolean | undefined
}

/** Checked DeliveryOptions. */
export interface Requests {
  readonly dsn: { readonly mail: readonly string[]; readonly notify: string | undefined } | undefined
  readonly requireTls: boolean
  readonly requireAllRecipients: boolean
}

/** What MAIL FROM declares about a message. */
export interface Declaration {
  readonly size: number | undefined
  readonly eightBit: boolean
  readonly needsUtf8: boolean
}

/** The server that an envelope is for. */
export interface Receiver {
  readonly extensions: SmtpExtensions
  /** Whether the connection has TLS, and the server has proved who it is. */
  readonly verified: boolean
}

const DSN_NAMES = /* @__PURE__ */ namesOf<DsnOptions>({ notify: true, return: true, id: true })

export function checkRequests({ dsn, requireTls, requireAllRecipients }: DeliveryOptions): Requests {
  return {
    dsn: dsn === undefined || dsn === null ? undefined : checkDsn(dsn),
    requireTls: checkBoolean(requireTls ?? false, 'requireTls'),
    requireAllRecipients: checkBoolean(requireAllRecipients ?? false, 'requireAllRecipients'),
  }
}

/** Writes MAIL FROM (RFC 5321 §4.1.1.2). It throws if the message needs something that the server lacks. */
export function mailCommand(from: string, message: Declaration, requests: Requests, server: Receiver): string {
  const { extensions } = server
  const words = [`MAIL FROM:<${from}>`]
  const use = (keyword: string, needer: Wording | string, ...parameters: string[]): void => {
    if (!extensions.has(keyword)) {
      const command = keyword === 'REQUIRETLS' ? keyword : 'MAIL FROM'
      throw new AnywireError('UNSUPPORTED', say`${needer} needs ${keyword}, which the server does not offer.`, {
        command,
      })
    }
    words.push(...parameters)
  }
  if (message.size !== undefined && extensions.has('SIZE')) {
    checkSize(message.size, sizeLimit(extensions))
    words.push(`SIZE=${message.size}`)
  }
  if (message.needsUtf8) use('SMTPUTF8', 'An address that is not ASCII before its "@"', 'SMTPUTF8')
  // RFC 6531 §1.2: SMTPUTF8 goes with BODY=8BITMIME, because the header then holds 8-bit data.
  const eightBit = message.eightBit || (message.needsUtf8 && extensions.has('8BITMIME'))
  if (eightBit) use('8BITMIME', 'A raw message with bytes outside ASCII', 'BODY=8BITMIME')
  if (requests.dsn) use('DSN', say`The ${bare('dsn')} option`, ...requests.dsn.mail)
  if (requests.requireTls) {
    // RFC 8689 §4.2.1: the first hop must meet the same standard as the later ones.
    if (!server.verified) {
      throw new AnywireError('SMTP_INSECURE', say`${bare('requireTls')} needs TLS with a verified certificate.`, {
        command: 'REQUIRETLS',
      })
    }
    use('REQUIRETLS', say`The ${bare('requireTls')} option`, 'REQUIRETLS')
  }
  return words.join(' ')
}

/** Writes RCPT TO (RFC 5321 §4.1.1.3), with the parameters of RFC 3461 §4.1 and §4.2. */
export function recipientCommand(address: string, { dsn }: Requests): string {
  const notify = dsn?.notify ? ` NOTIFY=${dsn.notify}` : ''
  return `RCPT TO:<${address}>${notify}${dsn ? ` ORCPT=${originalRecipient(address)}` : ''}`
}

/** Refuses a message that is over the server's SIZE (RFC 1870 §6). */
export function checkSize(size: number, limit: number): void {
  if (size <= limit) return
  throw new AnywireError(
    'LIMIT',
    `The message takes at least ${size} bytes, and the server's SIZE limit is ${limit}.`,
    { command: 'MAIL FROM' },
  )
}

function checkDsn(dsn: DsnOptions): Requests['dsn'] {
  checkOptionNames(dsn, DSN_NAMES, 'dsn options')
  const mail: string[] = []
  if (dsn.return !== undefined) {
    if (dsn.return !== 'headers' && dsn.return !== 'full') throw invalidDsn("return must be 'headers' or 'full'")
    mail.push(dsn.return === 'full' ? 'RET=FULL' : 'RET=HDRS')
  }
  if (dsn.id !== undefined) {
    const id = typeof dsn.id === 'string' && /^[ -~]+$/.test(dsn.id) ? xtext(dsn.id) : ''
    if (id === '' || id.length > 100) {
      throw invalidDsn('id must be 1 to 100 printable ASCII characters, where a space, "+" or "=" counts as three')
    }
    mail.push(`ENVID=${id}`)
  }
  const notify = dsn.notify === undefined ? undefined : [...new Set([dsn.notify].flat())].join(',').toUpperCase()
  if (notify !== undefined && !/^(NEVER|(SUCCESS|FAILURE|DELAY)(,(SUCCESS|FAILURE|DELAY))*)$/.test(notify)) {
    throw invalidDsn("notify must be 'never', or any of 'success', 'failure' and 'delay'")
  }
  return { mail, notify }
}

function invalidDsn(rule: string): AnywireError {
  return invalid(say`${bare('dsn')}.${rule}.`)
}

/** Writes the value of ORCPT: by RFC 3461 §4.2, or by RFC 6533 §3 for an address outside ASCII. */
function originalRecipient(address: string): string {
  if (isAscii(address)) return `rfc822;${xtext(address)}`
  return `utf-8;${address.replace(/[^!-~]|[+=\\]/gu, (character) => `\\x{${hex(character)}}`)}`
}

/** Escapes printable ASCII for a command's parameter (RFC 3461 §4). */
function xtext(text: string): string {
  return text.replace(/[ +=]/g, (character) => `+${hex(character)}`)
}

function hex(character: string): string {
  return (character.codePointAt(0) ?? 0).toString(16).toUpperCase()
}
