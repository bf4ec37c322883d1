import { bytes, sleep, text } from '../data.ts'
import { describe, expect, test } from '../harness.ts'
import { dial, ENVELOPE, greeted, openInbox } from './dialogue.ts'

describe('the inbox as an SMTP server', () => {
  test('offers a login only after STARTTLS, and forgets what came before it', async () => {
    const smtp = dial(await openInbox({ maxMessageSize: 1000 }))
    expect(await smtp.reply()).toMatch(/^220 localhost /)
    const shared = 'localhost PIPELINING 8BITMIME SMTPUTF8 SIZE 1000 CHUNKING DSN ENHANCEDSTATUSCODES'
    const offer = async () => (await smtp.say('EHLO c')).replace(/^250./gm, '').replaceAll('\n', ' ')
    expect(await offer()).toBe(`${shared} STARTTLS`)
    expect(await smtp.say('AUTH LOGIN')).toMatch(/^530 .*STARTTLS/)
    expect(await smtp.codes(`${ENVELOPE}STARTTLS\r\n`, 3)).toBe('250 250 220')
    await smtp.startTls()
    for (const line of ['RCPT TO:<b@example.org>', 'MAIL FROM:<a@example.com>', 'STARTTLS']) {
      expect(await smtp.say(line), line).toMatch(/^503 /)
    }
    expect(await offer()).toBe(`${shared} AUTH PLAIN LOGIN XOAUTH2`)
    expect([await smtp.say('QUIT'), await smtp.reply()]).toEqual(['221 2.0.0 Bye', null])
  })

  test('offers no SMTPUTF8 without 8BITMIME (RFC 6531 §3.1)', async () => {
    const smtp = await greeted(await openInbox({ withoutExtensions: ['8BITMIME'] }))
    expect(await smtp.say('EHLO c')).not.toContain('SMTPUTF8')
    expect(await smtp.say('MAIL FROM:<a@example.com> SMTPUTF8')).toMatch(/^555 /)
  })

  test('refuses a name in EHLO that is not ASCII (RFC 6531 §3.7.1)', async () => {
    const smtp = await greeted(await openInbox())
    expect(await smtp.say('EHLO bücher.example')).toMatch(/^501 .*ASCII/)
    expect(await smtp.say('EHLO xn--bcher-kva.example')).toMatch(/^250/)
  })

  test('reads addresses and parameters as RFC 5321 and its extensions write them', async () => {
    const inbox = await openInbox()
    const smtp = await greeted(inbox)
    const commands = [
      'mail from:<> size=20 BODY=8bitmime SMTPUTF8 RET=HDRS ENVID=a+2Bb ',
      'RCPT TO:<"a> \\"b"@example.org> NOTIFY=success,DELAY ORCPT=rfc822;x+40y',
      'RCPT TO:<@relay.example,@other.example:ada@[192.0.2.1]>',
      'RCPT TO:<zoë@[IPv6:::1]> ORCPT=utf-8;zoë@example.org',
      'RCPT TO:<Postmaster>',
      'DATA',
    ]
    expect(await smtp.codes(`${commands.join('\r\n')}\r\n`, 6)).toBe('250 250 250 250 250 354')
    expect(await smtp.say('Subject: é\r\n\r\né\r\n.')).toBe('250 2.0.0 Queued as 1')
    const { envelope, smtp: details } = await inbox.next()
    const to = ['"a> \\"b"@example.org', 'ada@[192.0.2.1]', 'zoë@[IPv6:::1]', 'Postmaster']
    expect(envelope).toEqual({ from: '', to })
    expect(details.mailParameters).toEqual({
      SIZE: '20',
      BODY: '8bitmime',
      SMTPUTF8: true,
      RET: 'HDRS',
      ENVID: 'a+2Bb',
    })
    expect(details.recipientParameters[0]).toEqual({ NOTIFY: 'success,DELAY', ORCPT: 'rfc822;x+40y' })
  })

  test('refuses a command that is malformed or out of turn, and goes on', async () => {
    const smtp = await greeted(await openInbox({ strict: false, withoutExtensions: ['SMTPUTF8', 'CHUNKING'] }))
    for (const [line, code] of [
      ['SEND', 500],
      ['\0', 500],
      ['NOOP \0', 501],
      ['MAIL FROM:<a\x7f@example.com>', 501],
      ['NOOP\r', 501],
      ['NOOP \t', 250],
      ['RCPT TO:<b@example.org>', 503],
      ['DATA', 503],
      ['BDAT 2\r\n', 502],
      ['RSET now', 501],
      ['MAIL <a@example.com>', 501],
      ['MAIL FROM:<a@example.com', 501],
      [`MAIL FROM:<${'a'.repeat(243)}@example.com>`, 501],
      ['MAIL FROM:<a@example.com> SIZE=1 size=1', 501],
      ['MAIL FROM:<a@example.com> SIZE', 501],
      ['MAIL FROM:<a@example.com> BODY=BINARYMIME', 501],
      ['MAIL FROM:<a@example.com> ENVID=a+b', 501],
      ['MAIL FROM:<a@example.com> SMTPUTF8', 555],
      ['MAIL FROM:<a@example.com> NOTIFY=NEVER', 555],
      ['MAIL FROM:<a@example.com>', 250],
      ['MAIL FROM:<a@example.com>', 503],
      ['AUTH LOGIN', 503],
      ['RCPT TO:<>', 501],
      ['RCPT TO:<b@example.org> NOTIFY=NEVER,DELAY', 501],
      ['DATA', 554],
      ['VRFY b', 252],
      ['HELO c', 250],
      ['MAIL FROM:<a@example.com> SIZE=1', 555],
    ]) {
      expect(await smtp.say(line), line).toMatch(new RegExp(`^${code} `))
    }
    expect(await smtp.codes(Uint8Array.of(...bytes('NOOP '), 0xff, 13, 10), 1)).toBe('500')
  })

  test('DATA gives the same bytes whole or byte by byte, and a command may follow its end', async () => {
    const inbox = await openInbox()
    const smtp = await greeted(inbox)
    const longest = `${'x'.repeat(998)}\r\n`
    for (const [wire, content] of [
      ['', ''],
      ['\r\n', '\r\n'],
      ['..\r\n...\r\n.a\r\nb.\r\n', '.\r\n..\r\na\r\nb.\r\n'],
      [longest, longest],
    ]) {
      for (const pieces of [[`${wire}.\r\nNOOP\r\n`], [...`${wire}.\r\nNOOP\r\n`]]) {
        await smtp.codes(`${ENVELOPE}DATA\r\n`, 3)
        for (const piece of pieces) await smtp.write(piece)
        expect(await smtp.codes('', 2)).toBe('250 250')
        expect(text((await inbox.next()).raw)).toBe(content)
      }
    }
  })

  test('BDAT joins its chunks, and a refused chunk is read and ends the transaction', async () => {
    const inbox = await openInbox({ maxMessageSize: 12 })
    const smtp = await greeted(inbox)
    expect(await smtp.codes(`${ENVELOPE}BDAT 3\r\n\r\n.BDAT 2\r\n\r\nBDAT 0 LAST\r\nBDAT 0\r\n`, 6)).toBe(
      '250 250 250 250 250 503',
    )
    expect(text((await inbox.next()).raw)).toBe('\r\n.\r\n')
    expect(await smtp.codes(`${ENVELOPE}BDAT 6\r\nQUIT\r\nRCPT TO:<c@example.org>\r\nDATA\r\n`, 5)).toBe(
      '250 250 250 503 503',
    )
    expect(await smtp.codes('BDAT 7\r\nQUIT \r\nBDAT 6 LAST\r\nQUIT\r\nNOOP\r\n', 3)).toBe('552 503 250')
    expect([await smtp.say('BDAT many'), await smtp.reply()]).toEqual([expect.stringMatching(/^501/), null])
    expect(inbox.messages).toHaveLength(1)
  })

  const message = (content) => [`${ENVELOPE}DATA\r\n`, `${content}\r\n.\r\n`]
  const recipient = (path) => [`MAIL FROM:<a@example.com>\r\nRCPT TO:${path}\r\nDATA\r\n`, '.\r\n']
  for (const [problem, writes] of [
    [/LF, not in CRLF/, message('\r\none\n.\ntwo\n.\r\nthree')],
    [/CR with no LF/, message('\r\none\r.\rtwo')],
    [/more than 998/, message('x'.repeat(999))],
    [/NUL/, message('\r\n\0')],
    [/header that is not ASCII/, message('Subject: é\r\n')],
    [/body that is not ASCII/, message('\r\né')],
    [/command ends in LF/, ['MAIL FROM:<a@example.com>\nRCPT TO:<b@example.org>\nDATA\n', '\nHello\n.\n']],
    [/no space after the colon/, recipient(' <b@example.org>')],
    [/angle brackets/, recipient('b@example.org')],
    [/valid name@domain/, recipient('<root>')],
    [/not a valid name/, recipient('<b..c@under_score.example>')],
    [/address in RCPT is not ASCII/, recipient('<zoë@example.org>')],
    [/needs the client's name/, ['EHLO\r\n', ...message('')]],
    [/did not wait for the reply to DATA/, [message('').join('')]],
    [/did not wait for the reply to MAIL/, ['HELO c\r\n', ...message('')]],
  ]) {
    test(`a mistake is refused, or noted without strict: ${problem.source}`, async () => {
      const play = async (strict) => {
        const refusals = []
        const inbox = await openInbox({ strict, encryption: 'none', onRefusal: (reply) => refusals.push(reply) })
        const smtp = await greeted(inbox)
        for (const data of writes) {
          await smtp.write(data)
          // The inbox is in memory, so by the next turn it has answered.
          await sleep(0)
          if (refusals.length > 0) break
        }
        await smtp.closeWrite()
        await smtp.served
        return { refusals, messages: inbox.messages }
      }
      const strict = await play(true)
      expect(strict.refusals[0]).toMatch(problem)
      expect(strict.messages).toEqual([])
      const lenient = await play(false)
      expect(lenient.refusals).toEqual([])
      expect(lenient.messages).toHaveLength(1)
      expect(lenient.messages[0].problems.join()).toMatch(problem)
    })
  }

  test('hangs up on commands behind STARTTLS, on HTTP, on endless lines and on nonsense', async () => {
    const inbox = await openInbox({ strict: false })
    for (const [data, codes] of [
      ['STARTTLS\r\nRSET\r\n', '554'],
      [`POST / HTTP/1.1\r\n\r\n${ENVELOPE}`, '521'],
      ['x'.repeat(12_300), '500'],
      ['?\r\n'.repeat(25), `${'500 '.repeat(20)}421`],
    ]) {
      const smtp = await greeted(inbox)
      expect(await smtp.codes(data, codes.split(' ').length)).toBe(codes)
      expect(await smtp.reply()).toBe(null)
    }
  })

  test('logins follow RFC 4954', async () => {
    const smtp = await greeted(
      await openInbox({ encryption: 'none', login: 'required', username: 'test', password: '1234' }),
    )
    for (const [line, reply] of [
      ['MAIL FROM:<a@example.com>', /^530 /],
      ['AUTH CRAM-MD5', /^504 /],
      ['AUTH PLAIN =', /^501 /],
      ['AUTH PLAIN dGVzdAB0ZXN0ADEyMzQ', /^501 .*base64/],
      ['AUTH LOGIN dGVzdA==', /^334 UGFzc3dvcmQ6$/],
      ['*', /^501 .*cancelled/],
      [`AUTH XOAUTH2 ${btoa('user=test\x01auth=Bearer old\x01\x01')}`, /^334 ey/],
      ['', /^535 /],
      ['auth plain', /^334 $/],
      // The example of RFC 4954 §4.1.
      ['dGVzdAB0ZXN0ADEyMzQ=', /^235 /],
      ['AUTH PLAIN', /^503 /],
      ['MAIL FROM:<a@example.com> AUTH=<>', /^250 /],
    ]) {
      expect(await smtp.say(line), line).toMatch(reply)
    }
  })

  test('caps a message at exactly its limit, however many dots it has, and stays in step', async () => {
    const inbox = await openInbox({ maxMessageSize: 30 })
    const smtp = await greeted(inbox)
    expect(await smtp.say('MAIL FROM:<a@example.com> SIZE=31')).toMatch(/^552 5\.3\.4 /)
    for (const [wire, code] of [
      ['..\r\n'.repeat(10), '250'],
      [`${'x'.repeat(29)}\r\n`, '552'],
      ['QUIT\r\n'.repeat(200), '552'],
    ]) {
      await smtp.codes(`${ENVELOPE}DATA\r\n`, 3)
      expect(await smtp.codes(`${wire}.\r\nNOOP\r\n`, 2)).toBe(`${code} 250`)
    }
    expect(inbox.messages.map(({ raw }) => raw.length)).toEqual([30])
  })

  test('caps connections, keeps nothing of a message that is cut, and ends an idle connection', async () => {
    const inbox = await openInbox({ maxConnections: 1 })
    const first = await greeted(inbox)
    expect(await dial(inbox).reply()).toMatch(/^421 .*Too many connections/)
    await first.codes(`${ENVELOPE}DATA\r\n`, 3)
    await first.write('Subject: half\r\n')
    await first.closeWrite()
    await first.served
    expect(inbox.messages).toEqual([])
    expect(await dial(inbox).reply()).toMatch(/^220 /)

    const idle = dial(await openInbox({ idleTimeout: 10 }))
    expect(await idle.codes('', 3)).toBe('220 421 ')
  })
})
