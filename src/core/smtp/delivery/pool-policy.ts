// What a failed attempt means for a pool as a whole. Like the rest of this folder, it has no I/O, clock or timer.
import type { AnywireError } from '../../errors.ts'
import { amend, mayPass } from '../failure.ts'
import { isLimit, meaningOf } from './fault.ts'
import { fullPace, isPatient, type Pace, shrink, slowDown, speedUp, stopPausing } from './pace.ts'
import type { Meaning } from './replies.ts'

/** What a pool has learned about its server. */
export interface PoolState {
  readonly pace: Pace
  /** The pool's `retries`. */
  readonly retries: number
  /** The different mails that were refused for now since the last delivery, up to `WITNESSES` of them. */
  readonly witnesses: readonly number[]
  /** How many mails were refused relaying since the last delivery. */
  readonly relayRefusals: number
  /** How many refusals have come since the pool gave up waiting for the server. */
  readonly lateRefusals: number
  /** How many times in a row the pool's only connection has failed to open. */
  readonly failedOpens: number
}

/** An attempt that has failed. */
export interface Attempt {
  readonly error: AnywireError
  /** The id of the mail that was being sent. */
  readonly mail: number
  /** How far it got. */
  readonly reached: 'opening' | 'envelope' | 'content'
  /** The pace's epoch when it began. */
  readonly epoch: number
  /** How many other connections were open or opening beside it. */
  readonly others: number
  /** Whether its connection was opened for it. */
  readonly fresh: boolean
  /** Whether its connection has carried mail or stood idle, after which a server may be done with it. */
  readonly used: boolean
  /** Whether the attempt before it on that connection failed too. */
  readonly refusedBefore: boolean
  /** Whether a fresh connection has refused this mail with the same codes. */
  readonly repeated: boolean
  /** Whether this mail was given a connection of its own because used ones had refused it. */
  readonly isolated: boolean
}

/**
 * - `'requeue'`: the mail was never offered, and keeps its place in the queue.
 * - `'silent'`: the connection has died in silence, and the pool's other silent ones have probably died too.
 * - `'spent'`: the connection is used up, and another will do.
 * - `'busy'`: the server is at a limit, and the pool has given way.
 * - `'stop'`: the server takes no mail at all, so the mails that wait fail with this one.
 * - `'failed'`: the failure counts against this mail, and says nothing about the others.
 */
export type Verdict = 'requeue' | 'silent' | 'spent' | 'busy' | 'stop' | 'failed'

interface Case extends Attempt {
  readonly pool: PoolState
  readonly now: number
  readonly meaning: Meaning | undefined
  /** Whether the server has refused with a reply that may not come again. */
  readonly deferred: boolean
}

interface Rule {
  readonly name: string
  when(attempt: Case): boolean
  readonly verdict: Verdict
  /** How the rule changes the pool's state. */
  change?(attempt: Case): Partial<PoolState>
}

/** When this many different mails are refused in a row, the cause is probably the server or the account. */
const WITNESSES = 3
/** After so many late refusals, a server counts as down. */
const MOST_LATE_REFUSALS = 10

/** A kept connection that has been silent for longer than this must answer within `PROMPT_REPLY` ms, or is replaced. */
export const LONG_SILENCE = 5000
export const PROMPT_REPLY = 3000

/** For a connection that did not open. The first rule that applies decides. */
export const OPENING_RULES: readonly Rule[] = [
  {
    name: 'While other connections are left, the server may only be limiting their number',
    when: ({ others }) => others > 0,
    verdict: 'requeue',
    change: ({ pool, others, now }) => ({ pace: shrink(pool.pace, others, now) }),
  },
  {
    name: 'A connection that began to open beside others was perhaps one too many',
    when: (attempt) => attempt.deferred && isOutdated(attempt),
    verdict: 'requeue',
  },
  {
    name: 'A limit on connecting is waited for while it may lift',
    when: ({ meaning, pool, now }) => isLimit(meaning) && isPatient(pool.pace, 'named', now),
    verdict: 'requeue',
    change: slower,
  },
  {
    name: 'A refused login, or a server that stays unreachable, is not tried once for each mail',
    when: ({ error, pool }) => !mayPass(error) || pool.failedOpens >= pool.retries,
    verdict: 'stop',
    change: unreachable,
  },
  {
    name: 'Any other failure to open costs its mail a retry',
    when: () => true,
    verdict: 'failed',
    change: unreachable,
  },
]

/** For an attempt on an open connection. The first rule that applies decides, and without one it is `'failed'`. */
export const SENDING_RULES: readonly Rule[] = [
  {
    name: 'A clear fault of the account stops the pool',
    when: ({ meaning, error }) => meaning === 'account' && error.fault === 'server',
    verdict: 'stop',
  },
  {
    name: 'Relaying that is denied for three mails in a row is a fault of the account',
    when: ({ pool, meaning, deferred }) => meaning === 'relay' && !deferred && pool.relayRefusals >= WITNESSES,
    verdict: 'stop',
  },
  {
    name: 'A kept connection that does not answer has died in silence',
    when: (attempt) => wasStale(attempt) && attempt.error.code === 'TIMEOUT',
    verdict: 'silent',
  },
  { name: 'A kept connection that ends before the content was stale', when: wasStale, verdict: 'spent' },
  {
    name: 'A used connection that gets a 4xx has had its share of mail',
    // A server that limits the mails on one connection may say so with any 4xx at any step. A 4xx about a recipient is
    // believed the first time.
    when: (attempt) =>
      attempt.deferred && attempt.used && !attempt.repeated && (attempt.refusedBefore || !isAboutRecipient(attempt)),
    verdict: 'spent',
    change: slowerIfAsked,
  },
  {
    name: 'A refusal for good, a cut or a 4xx about a recipient says nothing about limits',
    when: (attempt) => !mayBeLimit(attempt),
    verdict: 'failed',
  },
  {
    name: 'A 4xx for one mail is its own, unless it names a limit or three mails in a row get one',
    when: (attempt) =>
      !seemsBusy(attempt) && (attempt.isolated || ['message', 'recipient'].includes(attempt.error.fault ?? '')),
    verdict: 'failed',
  },
  { name: 'An attempt that began before the pool gave way is excused', when: isOutdated, verdict: 'busy' },
  {
    // Servers word their limits too freely to tell them apart, so fewer connections are tried before less speed.
    name: 'A busy server first gets fewer connections',
    when: ({ others, pool }) => others > 0 && pool.pace.connections > 1,
    verdict: 'busy',
    change(attempt) {
      const { pace } = slowerIfAsked(attempt)
      return { pace: shrink(pace, Math.min(attempt.others, pace.connections - 1), attempt.now) }
    },
  },
  {
    name: 'It then gets mail more slowly, while its limit may lift',
    when: (attempt) =>
      seemsBusy(attempt) && isPatient(attempt.pool.pace, isLimit(attempt.meaning) ? 'named' : 'guessed', attempt.now),
    verdict: 'busy',
    change: slower,
  },
  {
    name: 'A server that has refused ten more attempts after that is down',
    when: (attempt) => seemsBusy(attempt) && attempt.pool.lateRefusals + 1 >= MOST_LATE_REFUSALS,
    verdict: 'stop',
    change: refusedLate,
  },
  { name: 'Until then each refusal costs its mail a retry', when: seemsBusy, verdict: 'failed', change: refusedLate },
]

export function newPoolState(limits: { maxConnections: number; retries: number; retryDelay: number }): PoolState {
  const pace = fullPace(limits.maxConnections, limits.retryDelay)
  return { pace, retries: limits.retries, witnesses: [], relayRefusals: 0, lateRefusals: 0, failedOpens: 0 }
}

export function afterOpen(pool: PoolState): PoolState {
  return { ...pool, failedOpens: 0 }
}

export function afterDelivery(pool: PoolState, now: number): PoolState {
  return { ...pool, pace: speedUp(pool.pace, now), witnesses: [], relayRefusals: 0, lateRefusals: 0 }
}

/** Returns the verdict on a failed attempt, the pool's new state, and whether the connection may take more mail. */
export function afterFailure(
  before: PoolState,
  attempt: Attempt,
  now: number,
): { pool: PoolState; verdict: Verdict; keepConnection: boolean } {
  const { error, reached } = attempt
  const meaning = meaningOf(error)
  const facts = { ...attempt, pool: before, now, meaning, deferred: meaning !== undefined && mayPass(error) }
  const judged = { ...facts, pool: reached === 'opening' ? before : counted(facts) }
  const rule = (reached === 'opening' ? OPENING_RULES : SENDING_RULES).find(({ when }) => when(judged))
  const verdict = rule?.verdict ?? 'failed'
  // What a spent connection says is no evidence against the server.
  const pool = { ...(verdict === 'spent' ? before : judged.pool), ...rule?.change?.(judged) }
  return { pool, verdict, keepConnection: verdict === 'failed' && !(error.fault === 'server' && mayPass(error)) }
}

/** Returns the failure of the mails that were waiting when `error` stopped the pool. */
export function failureOfWaiting(error: AnywireError): AnywireError {
  const hint = 'That was its reply to an earlier message. This one was not offered, because it would get the same.'
  return amend(error, { fault: 'server', rejected: [] }, hint)
}

/** Adds a refusal to those since the last delivery. */
function counted(attempt: Case): PoolState {
  const { pool, mail, meaning, deferred } = attempt
  if (meaning === 'relay' && !deferred) return { ...pool, relayRefusals: pool.relayRefusals + 1 }
  const isNew = mayBeLimit(attempt) && pool.witnesses.length < WITNESSES && !pool.witnesses.includes(mail)
  return isNew ? { ...pool, witnesses: [...pool.witnesses, mail] } : pool
}

function wasStale({ fresh, error, reached }: Case): boolean {
  return !fresh && error.fault === 'connection' && reached === 'envelope'
}

function isOutdated({ epoch, pool }: Case): boolean {
  return epoch !== pool.pace.epoch
}

/** An overflow is the recipients' fault where `requireAllRecipients` forbids splitting their list. */
function isAboutRecipient({ error, meaning }: Case): boolean {
  return error.fault === 'recipient' && (meaning === 'mail' || meaning === 'overflow')
}

function mayBeLimit(attempt: Case): boolean {
  return attempt.deferred && !isAboutRecipient(attempt)
}

function seemsBusy({ meaning, pool }: Case): boolean {
  return isLimit(meaning) || pool.witnesses.length === WITNESSES
}

function slower({ pool, now }: Case): { pace: Pace } {
  return { pace: slowDown(pool.pace, now) }
}

/** Slows down at once for a server that asks for it, whatever else the rule does. */
function slowerIfAsked(attempt: Case): { pace: Pace } {
  const { meaning, pool, now } = attempt
  const asked = meaning === 'rate' && !isOutdated(attempt) && isPatient(pool.pace, 'named', now)
  return asked ? slower(attempt) : { pace: pool.pace }
}

function refusedLate({ pool }: Case): Partial<PoolState> {
  return { pace: stopPausing(pool.pace), lateRefusals: pool.lateRefusals + 1 }
}

/**
 * If not even one connection gets a reply, the server is down and is not limiting their number. So the pool's estimate
 * is reset.
 */
function unreachable({ pool: { pace, failedOpens }, error }: Case): Partial<PoolState> {
  const connections = error.reply ? pace.connections : pace.most
  return { pace: { ...stopPausing(pace), connections }, failedOpens: failedOpens + 1 }
}
