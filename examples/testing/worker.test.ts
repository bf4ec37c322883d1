import { createInbox } from 'anywire/testing'
import { afterEach, expect, test } from 'vitest'
import worker from './worker.ts'

const inbox = await createInbox()
afterEach(() => inbox.clear())

function signUp(address: string) {
  const request = new Request('https://shop.example/', { method: 'POST', body: address })
  return worker.fetch(request, { SMTP: inbox.config })
}

test('a new customer gets a welcome', async () => {
  await signUp('ada@example.org')
  const mail = await inbox.next()
  expect(mail.envelope.to).toEqual(['ada@example.org'])
  expect(mail.subject).toBe('Welcome')
  expect(mail.text).toContain('Thanks for signing up.')
})

test('an address that the server refuses is reported', async () => {
  inbox.refuse({ at: 'RCPT TO', reply: '550 5.1.1 No such user' })
  const response = await signUp('nobody@example.org')
  expect(response.status).toBe(422)
  expect(inbox.messages).toEqual([])
})

test('a mail whose answer is lost is not sent twice', async () => {
  inbox.refuse({ at: '.', reply: 'cut', keep: true })
  const response = await signUp('ada@example.org')
  expect(response.status).toBe(202)
  expect(inbox.messages).toHaveLength(1)
})
