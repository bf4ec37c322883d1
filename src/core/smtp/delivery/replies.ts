// The table that says what a refusal means. No decision about a mail rests on a reply's words anywhere else.
import type { SmtpReply } from '../../errors.ts'

/**
 * - `'account'`: every mail gets this reply until somebody mends the login, the quota or a block.
 * - `'relay'`: the server does not pass our mail on to that domain. It may still take mail for its own.
 * - `'rate'`: mail is coming too fast.
 * - `'limit'`: another limit has been reached, which lifts by itself.
 * - `'overflow'`: the transaction has no room for more recipients.
 * - `'outage'`: the server reports trouble of its own.
 * - `'mail'`: it is about this mail or this recipient, and no other.
 * - `'unclear'`: none of the above can be told.
 */
export type Meaning = 'account' | 'relay' | 'rate' | 'limit' | 'overflow' | 'outage' | 'mail' | 'unclear'

/** A reply fits a row if it matches every column that the row has. */
interface Row {
  readonly means: Meaning
  /** As `error.command` spells it. The step '.' is the end of the content. */
  readonly step?: RegExp
  readonly code?: RegExp
  /** The enhanced status code of RFC 3463. */
  readonly status?: RegExp
  readonly words?: RegExp
}

const RCPT = /^RCPT/
const CONTENT = /^\.$/
const TRANSIENT = /^4/
const PERMANENT = /^5/
const TOO_MANY_RECIPIENTS = /(too many|maximum( number of)?) (recipients|rcpt)|recipients? (count|limit)/i

/** The first row that fits decides. Codes come first, because a list of wordings can never be complete. */
// biome-ignore format: a table
const TABLE: readonly Row[] = [
  // 1. The step and the code. 521 is from RFC 7504 §3, and the others are from RFC 4954 §6.
  { means: 'account', step: /^AUTH/, code: PERMANENT },
  { means: 'account', code: /^(521|530|534|535|538)/ },
  { means: 'limit', code: /^432/ },

  // 2. Enhanced codes that providers use in two ways, with the words that tell which is meant.
  { means: 'limit', status: /^4\.2\.1$/, words: /relay limit/i },
  { means: 'account', status: /^5\.1\.8$/, words: /access denied/i },
  { means: 'mail', step: RCPT, status: /^5\.4\.1$/, words: /recipient address rejected/i },

  // 3. Enhanced codes with one meaning. Those with a number over 50, and 5.7.30, are Microsoft's.
  { means: 'mail', step: CONTENT, status: /^5\.7\.(9|2[0-467])$/ },
  { means: 'account', status: /^5\.(1\.90|2\.25[1-5]|3\.[125]|4\.5)$/ },
  { means: 'account', status: /^5\.7\.([89]|1[134]|25|30|57|64|139|23[23]|50[1-3]|511|60[6-9]|6[1-4]\d|70[0-8]|750)$/ },
  { means: 'mail', status: /^(4\.1\.8|[45]\.(1\.([1-467]|10)|2\.(3|12[12])|3\.4|6\.\d+|7\.1(2[34]|3[3-6])))$/ },
  // At any other step, the mailbox that is full or disabled may be the sender's own.
  { means: 'mail', step: RCPT, status: /^[45]\.2\.[12]$/ },
  { means: 'overflow', step: RCPT, code: /^(4|552)/, status: /^[45]\.5\.3$/ },
  { means: 'rate', status: /^4\.7\.28$/ },
  { means: 'limit', status: /^4\.(3\.1|4\.5)$/ },

  // 4. Words about the account. They come before the others, which such a reply often holds as well.
  { means: 'account', code: PERMANENT, words: /auth\w* (is )?required|smtp auth|authenticate first|unauthenticated senders/i },
  { means: 'account', code: PERMANENT, words: /not (logged in|authenticated|authorized to (perform|send email directly))|credentials/i },
  { means: 'account', code: PERMANENT, words: /client host|banned sending|sender throttled|(block|black) ?listed (ip|host|server)\b/i },
  { means: 'account', code: PERMANENT, words: /\b(ip|host|server|your address)\b.*((block|black) ?list|blocked using)/i },
  { means: 'account', code: PERMANENT, words: /(sending|relay|daily|hourly) (quota|limit|paused|suspended|activity)|per (hour|day)/i },
  { means: 'account', code: PERMANENT, words: /smtp account|submission\.exception:\w*(quota|spam)/i },
  { means: 'relay', words: /relay(ing)? (access )?(denied|not permitted)|unable to relay/i },

  // 5. Words that may be about the account, so that no later row can blame the mail. A block list may hold a recipient
  // or a link just as well as our address, and then must not stop other mail.
  { means: 'unclear', code: PERMANENT, words: /(block|black) ?list|blocked using/i },
  { means: 'unclear', code: PERMANENT, words: /your account|account (is |was |has been )?(suspended|b?locked|not verified)/i },

  // 6. Words about a recipient, a limit or the mail. 552 is an old mistake for 452 (RFC 5321 §4.5.3.1.10).
  { means: 'overflow', step: RCPT, code: /^(4|552)/, words: TOO_MANY_RECIPIENTS },
  { means: 'mail', code: TRANSIENT, words: /mailbox|over ?quota|gr[ae]y.?list|is receiving mail/i },
  { means: 'rate', code: TRANSIENT, words: /throttl|\brate|too (much mail|fast|quick)|slow down|per (second|minute|hour)/i },
  { means: 'limit', code: TRANSIENT, words: /too many|limit|exceed|maximum|concurren|quota/i },
  { means: 'mail', words: /(user|address|recipient|mailbox)s? (is )?(unknown|not found|not verified|does not exist)/i },
  { means: 'mail', step: RCPT, words: /account (is )?(unknown|not found|does not exist)/i },
  { means: 'mail', words: /(unknown|invalid|no such|unroute?able) (e-?mail |local )?(user|address|recipient|mailbox)/i },
  { means: 'mail', step: RCPT, words: /mailbox (is )?(unavailable|full|disabled)|over ?quota|domain not found/i },
  { means: 'mail', words: /not owned by|SendAsDenied|authorized recipients/i },
  { means: 'mail', step: CONTENT, words: /relaying disallowed|not allowed to relay/i },
  { means: 'mail', code: PERMANENT, words: /too (big|large|long)|message size|line length|mail loop/i },
  { means: 'mail', code: PERMANENT, words: TOO_MANY_RECIPIENTS },
  { means: 'mail', step: CONTENT, words: /\bcontent\b|\bheaders?\b|virus|^spam$|(as|is|like|contains) spam/i },

  // 7. Codes that say a little where nothing else does (RFC 5321 §4.2.3, RFC 3463 §3.2 to §3.4).
  { means: 'outage', status: /^4\.3\./ },
  { means: 'mail', status: /^4\.[12]\./ },
  { means: 'mail', step: RCPT, code: /^450/, status: /^$/ },
  { means: 'mail', step: /^(MAIL|RCPT)/, code: /^(501|555)/ },
]

/** Only this much of a reply is read, so that a very long one cannot make the patterns slow. */
const MOST_TEXT = 1000

/** Says what a 4xx or 5xx reply means at this step. */
export function classify(reply: SmtpReply, step: string): Meaning {
  const code = String(reply.code)
  const status = reply.enhancedCode ?? ''
  const words = wordsOf(reply)
  const fits = (pattern: RegExp | undefined, text: string): boolean => pattern?.test(text) ?? true
  const found = TABLE.find(
    (row) => fits(row.step, step) && fits(row.code, code) && fits(row.status, status) && fits(row.words, words),
  )
  return found?.means ?? 'unclear'
}

/**
 * Returns the server's own words. Addresses, domains and URLs are left out, because anybody can be
 * ratelimit@example.org, and so is whatever the server quotes from another one.
 */
function wordsOf({ text }: SmtpReply): string {
  const [own = ''] = text.slice(0, MOST_TEXT).split(/\bsaid:/)
  return own
    .replace(/<[^<>]*>|"[^"]*"(?=@)/g, ' ')
    .split(/\s+/)
    .filter((word) => word !== '' && !/@|:\/\/|[a-z\d]\.[a-z\d]/.test(word))
    .join(' ')
}
