import { ignore, invalid } from '../../errors.ts'
import { race, sleep } from '../../io/deadline.ts'
import { RateLimiter } from '../../io/rate-limiter.ts'
import { Sequence } from '../../io/waiting.ts'
import { checkInteger, checkOptionNames, namesOf } from '../../options.ts'
import { bare, say } from '../../wording.ts'
import { DAY } from '../signals.ts'

/** A rate limit that counts each recipient, as Amazon SES does. It may limit messages as well. */
export interface RecipientRate {
  recipients: number
  messages?: number | undefined
  interval?: number | undefined
}

const RATE_NAMES = /* @__PURE__ */ namesOf<RecipientRate>({ messages: true, recipients: true, interval: true })

/** Checks the `rateLimit` option. The limiter counts messages, and their recipients as the weight. */
export function rateLimiterFor(limit: RecipientRate | Omit<RecipientRate, 'recipients'>): RateLimiter {
  checkOptionNames(limit, RATE_NAMES, 'rateLimit option')
  const { messages, recipients, interval = 1000 } = { recipients: undefined, ...limit }
  if ((messages ?? recipients) === undefined)
    throw invalid(say`Give ${bare('rateLimit.messages')} or ${bare('rateLimit.recipients')}.`)
  return new RateLimiter({
    count: checkInteger(messages ?? Number.POSITIVE_INFINITY, 'rateLimit.messages', 1),
    weight: checkInteger(recipients ?? Number.POSITIVE_INFINITY, 'rateLimit.recipients', 1),
    interval: checkInteger(interval, 'rateLimit.interval', 1, DAY),
  })
}

/** Makes messages wait for a rate limiter, in the order in which they ask. */
export class RateQueue {
  readonly #limiter: RateLimiter
  readonly #turns = new Sequence()

  constructor(limiter: RateLimiter) {
    this.#limiter = limiter
  }

  take(recipients: number, signal: AbortSignal | undefined): Promise<void> {
    const turn = this.#turns.run(async () => {
      signal?.throwIfAborted()
      for (;;) {
        const wait = this.#limiter.tryStart(performance.now(), recipients)
        if (wait === 0) return
        await sleep(Math.min(Math.ceil(wait), DAY), signal)
      }
    })
    return race(turn, { signal }, 'waiting for the rate limit', ignore)
  }
}
