// Faults whose waits only fake timers make short enough.
import { getEventListeners } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { createPool } from '../../src/smtp.ts'
import { issue } from '../peers/certificates.ts'
import { sweep } from '../suite/smtp/every-offset.ts'
import { mail, scriptedServer } from '../suite/smtp/scripted-server.ts'

// Ed25519 signatures have one length, so that every run has the same offsets.
const { cert, key } = await issue({ keyType: 'Ed25519', names: ['localhost'] })
const timeout = 1000

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] }))
afterEach(() => void vi.useRealTimers())

/** Lets time fly until the client gives the connection up. */
async function onStall(closed) {
  while (await Promise.race([closed, setImmediate(true)])) vi.advanceTimersByTime(timeout)
}

function expectNothingLeft(signal, where) {
  expect([vi.getTimerCount(), getEventListeners(signal, 'abort').length], `left behind: ${where}`).toEqual([0, 0])
}

test.each(['cut', 'stall', 'abort'])('SMTP across STARTTLS meets a %s at every offset', { timeout: 180_000 }, (how) => {
  const config = { encryption: 'starttls', tls: { ca: cert, groups: ['x25519'], sessions: false }, timeout }
  const options = { how, extensions: ['PIPELINING'], identity: { cert, key }, config }
  return sweep({ ...options, onStall, afterEach: expectNothingLeft }, { together: 1 })
})

test('sends that keep coming do not keep a pool waiting for a server that never answers', async () => {
  let down = true
  const server = scriptedServer({ script: () => (down ? 'stall' : undefined) })
  const pool = createPool(server.config({ retries: 0 }))
  const waits = []
  for (let count = 0; count < 100; count++) {
    const start = Date.now()
    pool.send(mail(count)).catch(() => waits.push(Date.now() - start))
    await vi.advanceTimersByTimeAsync(7000)
  }
  await vi.advanceTimersByTimeAsync(90_000)
  expect(waits).toHaveLength(100)
  expect(Math.max(...waits)).toBeLessThan(90_000)

  down = false
  await pool.send(mail())
  await vi.advanceTimersByTimeAsync(1000)
  await Promise.all([1, 2, 3].map((n) => pool.send(mail(n))))
  expect(server.open, 'it grows again').toBe(3)
  await pool.close()
})
