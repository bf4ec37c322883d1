// What becomes of one mail after a failed attempt: in a pool, in `send` and `sendAll`, and on a queue.
import { AnywireError } from '../../errors.ts'
import { isTransient } from '../dialogue/reply.ts'
import { mayPass } from '../failure.ts'
import { meaningOf } from './fault.ts'
import type { Verdict } from './pool-policy.ts'

/** What a mail's earlier attempts in a pool have used up. All counts start again when it reaches more recipients. */
export interface MailState {
  readonly retries: number
  /** How many connections in a row it has found spent. */
  readonly replacements: number
  /** How often a busy server has refused it. */
  readonly excuses: number
  /** The codes with which a fresh connection last refused it. */
  readonly ownRefusal: string | undefined
}

/** What is known about a mail when an attempt has failed. */
export interface Outcome {
  readonly error: unknown
  /** Whether some recipients cannot have it yet, and its content can be read again for them. */
  readonly unfinished: boolean
  /** Whether the attempt got further than the one before, as through part of a long list. */
  readonly advanced: boolean
}

interface PoolOutcome extends Outcome {
  readonly verdict: Verdict
  /** Whether its connection was opened for it. */
  readonly fresh: boolean
  readonly contentStarted: boolean
  readonly allowedRetries: number
}

interface MailRule {
  readonly name: string
  when(outcome: PoolOutcome, mail: MailState): boolean
  /** To fail the send, to try again at once, or to do so after a wait. */
  readonly next: 'fail' | 'again' | 'later'
  change?(outcome: PoolOutcome, mail: MailState): Partial<MailState>
}

/** What a queue consumer knows beside the error. */
interface Batch {
  readonly lastAttempt: boolean
  /** Whether the server took other mail of the same account after this failure, so the account was not the cause. */
  readonly acceptedSince: boolean
}

interface QueueRule {
  readonly name: string
  when(error: AnywireError, batch: Batch): boolean
  /** To leave the mail on the queue, or to give it up with this outcome. */
  readonly next: 'retry' | 'unknown' | 'permanent' | 'exhausted'
}

/** A mail that finds this many connections spent in a row gets a new one. */
const MOST_REPLACEMENTS = 10
/** How often a busy server can refuse one mail at no cost to it. */
const MOST_EXCUSES = 30

export const NEW_MAIL: MailState = { retries: 0, replacements: 0, excuses: 0, ownRefusal: undefined }

/** The first rule that applies decides, and without one the send fails. */
export const MAIL_RULES: readonly MailRule[] = [
  {
    name: 'A mail is never offered to a recipient who may have it',
    when: ({ unfinished }) => !unfinished,
    next: 'fail',
  },
  {
    name: 'A spent or silent connection costs the mail nothing',
    when: ({ verdict }) => verdict === 'spent' || verdict === 'silent',
    next: 'again',
    change({ contentStarted, error }, { replacements }) {
      // Trying one used connection after another is cheap only until a server has looked at the mail itself.
      const examined = contentStarted || (error instanceof AnywireError && error.rejected !== undefined)
      return { replacements: replacements + (examined ? MOST_REPLACEMENTS : 1) }
    },
  },
  { name: 'A refusal for good is final', when: ({ error }) => !mayGoOn(error), next: 'fail' },
  { name: 'The rest of a long list follows at once', when: ({ advanced }) => advanced, next: 'again' },
  {
    name: 'A busy server costs the mail nothing, thirty times',
    when: ({ verdict }, { excuses }) => verdict === 'busy' && excuses < MOST_EXCUSES,
    next: 'again',
    change: (_, { excuses }) => ({ excuses: excuses + 1 }),
  },
  {
    name: 'Any other transient failure uses a retry',
    when: ({ allowedRetries }, { retries }) => retries < allowedRetries,
    next: 'later',
    change: ({ fresh, error }, { retries, ownRefusal }) => ({
      retries: retries + 1,
      ownRefusal: fresh ? codesOf(error) : ownRefusal,
    }),
  },
]

/** The first rule that applies decides. Without one the mail itself is at fault, and that is `'permanent'`. */
export const QUEUE_RULES: readonly QueueRule[] = [
  {
    name: 'A mail that may have been delivered is never sent again',
    when: ({ delivery }) => delivery === 'unknown',
    next: 'unknown',
  },
  {
    name: 'An unclear refusal is final once other mail has been accepted, or at the last attempt',
    when: ({ unclear = false }, { acceptedSince, lastAttempt }) => unclear && (acceptedSince || lastAttempt),
    next: 'permanent',
  },
  {
    name: 'The last attempt is reported before the queue would drop the mail',
    when: (error, { lastAttempt }) => lastAttempt && mayNotBeItsFault(error),
    next: 'exhausted',
  },
  { name: 'Doubt keeps the mail', when: mayNotBeItsFault, next: 'retry' },
]

/** Says what a pool does with a mail next, and returns the mail's new state. */
export function nextInPool(before: MailState, outcome: PoolOutcome): { mail: MailState; next: MailRule['next'] } {
  const mail = outcome.advanced ? { ...NEW_MAIL, ownRefusal: before.ownRefusal } : before
  const rule = MAIL_RULES.find(({ when }) => when(outcome, mail))
  return { mail: { ...mail, replacements: 0, ...rule?.change?.(outcome, mail) }, next: rule?.next ?? 'fail' }
}

/** A mail whose connection was spent goes to the front of the queue, and in the end gets a connection of its own. */
export function turnOf({ replacements }: MailState): 'last' | 'first' | 'new' {
  return replacements === 0 ? 'last' : replacements < MOST_REPLACEMENTS ? 'first' : 'new'
}

/** Whether a fresh connection has refused the mail with the same codes as `error` has. */
export function isRepeated({ ownRefusal }: MailState, error: unknown): boolean {
  return ownRefusal !== undefined && ownRefusal === codesOf(error)
}

/**
 * Returns the wait before a mail's latest retry. It doubles each time, and `chance`, from 0 to 1, spreads it so that
 * mails which failed together do not all come back together.
 */
export function retryWait({ retries }: MailState, retryDelay: number, chance: number): number {
  return retryDelay * 2 ** Math.min(retries - 1, 10) * (0.5 + chance / 2)
}

/**
 * Whether `send` or `sendAll` goes on with a mail over a new connection. They retry nothing, so that takes progress, or
 * a 4xx on a connection that was `used` for earlier mail. A cut, an outage or a refused recipient is a failure.
 */
export function reconnects({ error, unfinished, advanced }: Outcome, used: boolean): boolean {
  if (!unfinished || !mayGoOn(error)) return false
  if (advanced) return true
  const meaning = meaningOf(error)
  const aboutRecipient = error.fault === 'recipient' && meaning === 'mail'
  return used && error.reply !== undefined && isTransient(error.reply) && meaning !== 'outage' && !aboutRecipient
}

/** Says what a queue consumer does with a mail that nobody is known to have. */
export function nextOnQueue(error: AnywireError, batch: Batch): QueueRule['next'] {
  return QUEUE_RULES.find(({ when }) => when(error, batch))?.next ?? 'permanent'
}

/** Whether the recipients who cannot have the mail are worth another attempt. Those in doubt are never among them. */
function mayGoOn(error: unknown): error is AnywireError {
  return error instanceof AnywireError && (mayPass(error) || error.delivery === 'unknown')
}

function mayNotBeItsFault({ transient, unclear, fault }: AnywireError): boolean {
  return Boolean(transient || unclear) || fault === 'server' || fault === 'connection'
}

function codesOf(error: unknown): string | undefined {
  return error instanceof AnywireError && error.reply ? `${error.reply.code} ${error.reply.enhancedCode}` : undefined
}
