import { createPool } from '../../../src/smtp.ts'
import { pattern } from '../data.ts'
import { expect } from '../harness.ts'
import { mail, outcomeOf } from './scripted-server.ts'

/** A script that disrupts about one step in forty, in a seeded order. */
export function randomCuts(seed) {
  const dice = pattern(1_000_000, seed)
  const faults = ['cut', 'cut', { after: 'cut' }, '421 4.3.2 Going down', '451 4.3.0 Try later', '550 5.7.1 No']
  // Which step meets which fault depends on timing. These make sure that some mails end as 'no' and as 'unknown'.
  const firstVerdicts = ['550 5.7.1 No', '550 5.7.1 No', 'cut']
  let next = 0
  return (step) => {
    if (step === 'end' && firstVerdicts.length > 0) return firstVerdicts.shift()
    const fault = faults[dice[next++]]
    const connecting = ['greeting', 'EHLO'].includes(step)
    return connecting && String(fault).startsWith('5') ? undefined : fault
  }
}

/** Sends `count` messages through a pool, and compares each outcome with what the server took. */
export async function expectTruthfulPool(server, config, count) {
  const pool = createPool({ ...config, maxConnections: 4, retryDelay: 1, retries: 8 })
  const to = (index) => [`a${index}@example.org`, `b${index}@example.org`]
  const outcomes = await Promise.all(
    Array.from({ length: count }, (_, index) => outcomeOf(pool.send(mail(index, { to: to(index) })))),
  )
  await pool.close()
  await server.finished()

  const arrived = new Map(server.subjects().map((subject, index) => [Number(subject), server.received[index]]))
  expect(arrived.size, 'nothing arrives twice').toBe(server.received.length)
  const tally = { sent: 0, no: 0, unknown: 0 }
  outcomes.forEach(({ error, accepted }, index) => {
    tally[error ? error.delivery : 'sent']++
    if (!error) expect(arrived.get(index)?.to, `message ${index}`).toEqual(accepted)
    else if (error.delivery === 'no')
      expect([arrived.has(index), error.transient], error.message).toEqual([false, false])
  })
  expect(tally.sent + tally.no + tally.unknown).toBe(count)
  expect(tally.sent).toBeGreaterThan(count * 0.9)
  expect(Math.min(tally.no, tally.unknown)).toBeGreaterThan(0)
}
