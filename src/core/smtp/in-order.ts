import { AnywireError, ignore } from '../errors.ts'
import { handled } from '../io/waiting.ts'
import type { Settings } from './config/config.ts'
import { reconnects } from './delivery/mail-policy.ts'
import { PIPELINE_DEPTH, Pipeline } from './dialogue/pipeline.ts'
import { SmtpSession } from './dialogue/session.ts'
import type { SendResult } from './dialogue/transaction.ts'
import { notSent } from './failure.ts'
import type { Outgoing } from './outgoing.ts'
import type { Tracer } from './tracer.ts'

/** The messages that follow the first one. */
export interface Batch {
  /** Hears the events of the connections. */
  readonly tracer: Tracer
  next?(): Outgoing | undefined
  onResult?(message: Outgoing, result: SendResult): void
}

/**
 * Sends `first`, and then the rest of the batch, up to the first failure. It retries nothing, but a connection that the
 * server declares spent is replaced, which can happen only as often as something gets through. Returns the last result.
 */
export async function sendInOrder(settings: Settings, first: Outgoing, batch: Batch): Promise<SendResult> {
  const { signal } = settings
  const { tracer, next = () => undefined, onResult = ignore } = batch
  const behind: Outgoing[] = []
  let current = first
  for (let connection = 1; ; connection++) {
    let { progress } = current.tally
    let used = false
    let quit: (() => Promise<void>) | undefined
    try {
      const session = await SmtpSession.open(settings, { sender: await current.check(), signal, tracer, connection })
      const pipeline = new Pipeline(session, { stopsAt: () => true })
      quit = () => session.quit(signal, pipeline.drained)
      const sending = new Map<Outgoing, Promise<SendResult>>()
      const send = (message: Outgoing): Promise<SendResult> => {
        const result = sending.get(message) ?? handled(pipeline.send(message))
        sending.set(message, result)
        return result
      }
      for (const message of [current, ...behind]) void send(message)
      for (;;) {
        while (behind.length < PIPELINE_DEPTH - 1) {
          const message = next()
          if (!message) break
          behind.push(message)
          void send(message)
        }
        const result = await send(current)
        sending.delete(current)
        onResult(current, result)
        const following = behind.shift()
        if (!following) return result
        current = following
        progress = 0
        used = true
      }
    } catch (error) {
      const outcome = { error, unfinished: current.unfinished, advanced: current.tally.progress > progress }
      if (reconnects(outcome, used) && !signal?.aborted) continue
      const partial = current.conclude(error)
      onResult(current, partial)
      const following = behind.shift() ?? next()
      if (!following) return partial
      if (!(error instanceof AnywireError && error.fault === 'recipient')) throw notSent(error)
      current = following
    } finally {
      await quit?.()
    }
  }
}
