import { describe, expect, test } from '../harness.ts'
import { dial, greeted, openInbox } from './dialogue.ts'

describe('what a client can make the inbox hold', () => {
  test("a parameter's value is no longer than RFC 3461 allows, even if the inbox is not strict", async () => {
    const smtp = await greeted(await openInbox({ strict: false }))
    const ask = async (line) => (await smtp.say(line)).slice(0, 3)
    const mail = (length) => ask(`MAIL FROM:<a@example.com> ENVID=${'x'.repeat(length)}`)
    const rcpt = (length) => ask(`RCPT TO:<b@example.org> ORCPT=${'rfc822;'.padEnd(length, 'x')}`)
    expect([await mail(101), await mail(100), await rcpt(501), await rcpt(500)]).toEqual(['501', '250', '501', '250'])
  })

  test(
    'a connection beyond maxConnections is not kept while it puts off its TLS handshake',
    async () => {
      const inbox = await openInbox({ encryption: 'tls', maxConnections: 1 })
      const first = dial(inbox)
      await dial(inbox).served
      await first.startTls()
      expect(await first.reply()).toMatch(/^220 /)
    },
    { slow: true },
  )
})
