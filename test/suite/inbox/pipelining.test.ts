import { describe, expect, test } from '../harness.ts'
import { greeted, openInbox } from './dialogue.ts'

const PLAIN = btoa('\0inbox\0inbox-password')
const MAIL = 'MAIL FROM:<a@example.com>\r\n'

describe('commands that must end a pipelined group', () => {
  test('NOOP does (RFC 2920 §3.1)', async () => {
    const smtp = await greeted(await openInbox())
    expect(await smtp.codes(`NOOP\r\n${MAIL}`, 1)).toBe('554')
  })

  test('AUTH does, unless it is PLAIN with its response (RFC 4954 §4)', async () => {
    const inbox = await openInbox({ encryption: 'none' })
    for (const [lines, codes] of [
      [`AUTH LOGIN\r\n${btoa('inbox')}\r\n`, '554'],
      [`AUTH PLAIN\r\n${PLAIN}\r\n`, '554'],
      [`AUTH XOAUTH2 ${btoa('user=inbox\x01auth=Bearer inbox-password\x01\x01')}\r\n${MAIL}`, '554'],
      [`AUTH PLAIN ${PLAIN}\r\n${MAIL}`, '235 250'],
    ]) {
      expect(await (await greeted(inbox)).codes(lines, codes.split(' ').length), lines).toBe(codes)
    }
  })
})
