import { expect, test } from 'vitest'
import { detailsOf } from '../../../src/cli/inbox/message-views.ts'
import { connect } from '../../../src/index.ts'
import { createInbox } from '../../../src/testing.ts'
import { closing } from '../../launch/closing.ts'

async function detailsFor(head, body = 'Hello') {
  const inbox = await closing(createInbox({ strict: false, encryption: 'none' }))
  const { port } = await inbox.listen()
  const socket = await closing(connect({ host: '127.0.0.1', port }))
  const envelope = 'HELO me\r\nMAIL FROM:<a@example.com>\r\nRCPT TO:<b@example.org>\r\nDATA'
  await socket.write(Buffer.from(`${envelope}\r\n${head}\r\n\r\n${body}\r\n.\r\n`))
  return detailsOf(await inbox.next({ timeout: 30_000 }), undefined)
}

test('a huge address or subject does not stall the server, and is shortened for the page', async () => {
  // Work that grows with the square of the length takes minutes for this address.
  const { addresses, subject } = await detailsFor(
    `To: ${'a'.repeat(400_000)}@example.org\r\nSubject: ${'x'.repeat(400_000)}`,
  )
  expect(Object.fromEntries(addresses).Bcc).toBe('b@example.org')
  expect(Object.fromEntries(addresses).To).toMatch(/^a{10000}…$/)
  expect(subject).toMatch(/^x{1000}…$/)
})
