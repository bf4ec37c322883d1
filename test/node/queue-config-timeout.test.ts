import { expect, onTestFinished, test, vi } from 'vitest'
import { createQueueConsumer } from '../../src/adapters/queues/consumer.ts'
import { queuedMail } from '../../src/adapters/queues/queued-mail.ts'

test("an account's config that never answers holds the batch for 30 seconds, and its mail is kept", async () => {
  const body = await queuedMail({ from: 'a@example.com', to: 'b@example.org', text: 'Hi' }, { account: 'a' })
  vi.useFakeTimers()
  onTestFinished(() => vi.useRealTimers())
  const message = { id: '1', body, attempts: 1, ack: vi.fn(), retry: vi.fn() }
  const batch = createQueueConsumer({}, { config: () => new Promise(() => {}), onFailure() {} })(
    { messages: [message] },
    {},
  )
  await vi.advanceTimersByTimeAsync(29_000)
  expect(message.retry).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(1000)
  await batch
  expect([message.retry.mock.calls, message.ack.mock.calls]).toEqual([[[{ delaySeconds: 30 }]], []])
})
