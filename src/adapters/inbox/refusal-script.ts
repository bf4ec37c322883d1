import { invalid } from '../../core/errors.ts'
import { checkBoolean, checkInteger, checkOptionNames, namesOf } from '../../core/options.ts'
import { Refusal } from '../../core/smtp/server/refusal.ts'
import type { Step } from '../../core/smtp/server/settings.ts'
import { checkChoice } from './options.ts'
import { recipientFilter } from './recipient-filter.ts'

export interface RefuseOptions {
  /** The step, as `error.command` spells it. `'AUTH'` stands for every mechanism. */
  at: Step
  /**
   * A reply with a 4xx or 5xx code, such as "450 4.2.1 Try later". Each "\n" starts another line. `'cut'` breaks the
   * connection instead, and `'silence'` never answers. The default is a permanent refusal that suits the step.
   */
  reply?: 'cut' | 'silence' | (string & {}) | undefined
  /** At `'RCPT TO'`, refuses only this recipient. At `'DATA'`, `'BDAT'` and `'.'`, only a message that has it. */
  to?: string | RegExp | undefined
  /** How often to refuse. The default is every time. */
  times?: number | undefined
  /** How often the step succeeds before the first refusal, as under a rate limit. The default is 0. */
  after?: number | undefined
  /** At `'.'`, keeps the message all the same. With `'cut'`, the mail then arrives and the client cannot know it. */
  keep?: boolean | undefined
}

interface Rule {
  readonly at: Step
  readonly reply: string
  readonly keep: boolean
  readonly fits: (recipients: readonly string[]) => boolean
  times: number
  after: number
}

const NAMES = /* @__PURE__ */ namesOf<RefuseOptions>({
  at: true,
  reply: true,
  to: true,
  times: true,
  after: true,
  keep: true,
})

const REFUSED = '554 5.7.1 Refused for this test'
const BAD_LOGIN = '535 5.7.8 The credentials are refused for this test'

/** Every step, with its default reply. */
const REPLIES: Record<Step, string> = {
  CONN: REFUSED,
  EHLO: REFUSED,
  HELO: REFUSED,
  STARTTLS: REFUSED,
  AUTH: BAD_LOGIN,
  'AUTH PLAIN': BAD_LOGIN,
  'AUTH LOGIN': BAD_LOGIN,
  'AUTH XOAUTH2': BAD_LOGIN,
  'MAIL FROM': '550 5.7.1 The sender is refused for this test',
  'RCPT TO': '550 5.1.1 No such user',
  DATA: REFUSED,
  BDAT: REFUSED,
  '.': '554 5.6.0 The content is refused for this test',
  RSET: REFUSED,
  NOOP: REFUSED,
  QUIT: REFUSED,
}
const STEPS_WITH_RECIPIENTS: readonly Step[] = ['RCPT TO', 'DATA', 'BDAT', '.']

/** The refusals that a test has asked for. Where several fit a step, the one that was added first is played. */
export class RefusalScript {
  readonly #rules = new Set<Rule>()

  /** Returns a function that takes the rule back. */
  add(options: RefuseOptions): () => void {
    checkOptionNames(options, NAMES, 'options of refuse')
    const at = checkChoice(options.at, 'at', Object.keys(REPLIES) as Step[])
    if (options.to !== undefined && !STEPS_WITH_RECIPIENTS.includes(at)) {
      throw invalid(`No recipient is known at '${at}'. Leave out to, or refuse at 'RCPT TO', 'DATA', 'BDAT' or '.'.`)
    }
    const keep = checkBoolean(options.keep ?? false, 'keep')
    if (keep && at !== '.') throw invalid("keep needs at: '.', because there is no message before that.")
    const rule = {
      at,
      keep,
      reply: checkReply(options.reply ?? REPLIES[at]),
      fits: recipientFilter(options.to),
      times: checkInteger(options.times ?? Number.POSITIVE_INFINITY, 'times', 1),
      after: checkInteger(options.after ?? 0, 'after'),
    }
    this.#rules.add(rule)
    return () => void this.#rules.delete(rule)
  }

  /** Counts one occurrence of a step, and gives its refusal if one is due. */
  take(step: Step, recipients: readonly string[] = []): { refusal: Refusal; keep: boolean } | undefined {
    for (const rule of this.#rules) {
      const isAtStep = step === rule.at || step.startsWith(`${rule.at} `)
      if (!isAtStep || !rule.fits(recipients) || rule.after-- > 0) continue
      if (--rule.times === 0) this.#rules.delete(rule)
      return { refusal: new Refusal(rule.reply), keep: rule.keep }
    }
    return undefined
  }

  clear(): void {
    this.#rules.clear()
  }
}

/** A reply that is copied from a log repeats its code on each line. Those codes are removed, as the session adds them. */
function checkReply(reply: unknown): string {
  if (reply === 'cut' || reply === 'silence') return reply
  if (typeof reply !== 'string' || !/^[45]\d\d([ -]|$)/.test(reply)) {
    throw invalid(`reply must start with a 4xx or 5xx code, as in "450 4.2.1 Try later", or be 'cut' or 'silence'.`)
  }
  const code = reply.slice(0, 3)
  const lines = reply.trimEnd().split(/\r\n?|\n/)
  return `${code} ${lines.map((line) => line.replace(new RegExp(`^${code}([ -]|$)`), '')).join('\n')}`
}
