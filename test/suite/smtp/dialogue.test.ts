import { connect, send, sendAll, verify } from '../../../src/smtp.ts'
import { bytes, pattern, sleep } from '../data.ts'
import { closing, describe, expect, fails, peer, test } from '../harness.ts'
import { at, DIALECTS, gate, mail, outcomeOf, scriptedServer } from './scripted-server.ts'

const streamOf = (...chunks) =>
  new ReadableStream(
    {
      async pull(controller) {
        const next = chunks.shift()
        if (next === undefined) controller.close()
        else controller.enqueue(typeof next === 'function' ? await next() : next)
      },
    },
    { highWaterMark: 0 },
  )

describe('SMTP greeting and STARTTLS', () => {
  test('the client name is a real domain unless one is set', async () => {
    const server = scriptedServer({ extensions: ['AUTH PLAIN'] })
    await send(mail('x', { from: 'a@bücher.example' }), server.config())
    await verify(server.config({ username: 'me@corp.example', password: 'p' }))
    await verify(server.config({ host: 'smtp-relay.example' }))
    for (const clientName of ['Mx.Example.', '192.0.2.1', '[IPv6:2001:db8::1]'])
      await verify(server.config({ clientName }))
    expect(server.commands.filter((line) => line.startsWith('EHLO')).map((line) => line.slice(5))).toEqual([
      'xn--bcher-kva.example',
      'corp.example',
      'smtp-relay.example',
      'mx.example',
      '[192.0.2.1]',
      '[IPv6:2001:db8::1]',
    ])
  })

  test('falls back on HELO, but not where STARTTLS is needed', async () => {
    const server = scriptedServer({ script: (step) => (step === 'EHLO' ? '502 What?' : undefined) })
    await send(mail(), server.config())
    expect(server.verbs()).toEqual(['EHLO', 'HELO', 'MAIL', 'RCPT', 'DATA', 'QUIT'])
    await fails(send(mail(), server.config({ encryption: 'starttls' })), 'SMTP_INSECURE')
    expect(server.received).toHaveLength(1)
  })

  test('forgets what was offered before STARTTLS', async () => {
    const { ca, server: identity } = await peer('certificates', 'pki')
    const script = (step, { secure, line }) => {
      if (step === 'EHLO' && !secure) return '250-hi\r\n250-AUTH CRAM-MD5 PLAIN\r\n250-CHUNKING\r\n250 STARTTLS'
      if (step === 'AUTH' || line === btoa('ada')) return '334 whatever you like'
    }
    const server = scriptedServer({ extensions: ['auth=login xoauth2'], identity, script })
    await send(mail(), server.config({ encryption: 'starttls', tls: { ca }, username: 'ada', password: 'pw' }))
    expect(server.commands.slice(3, 6)).toEqual(['AUTH LOGIN', btoa('ada'), btoa('pw')])
    expect(server.verbs()).toContain('DATA')
  })

  test('bytes that are already buffered when STARTTLS begins are an error', async () => {
    const { ca, server: identity } = await peer('certificates', 'pki')
    for (const after of ['250-injected\r\n250 AUTH PLAIN\r\n', 'x']) {
      const server = scriptedServer({ identity, script: at('STARTTLS', { after }) })
      await fails(send(mail(), server.config({ encryption: 'starttls', tls: { ca } })), 'SMTP_PROTOCOL', 'before TLS')
      expect(server.writes).toEqual(['EHLO example.com\r\n', 'STARTTLS\r\n'])
    }
  })
})

describe('SMTP AUTH', () => {
  const login = async (extension, credentials, script?) => {
    const server = scriptedServer({ extensions: [extension], script })
    await verify(server.config(credentials))
    return server.commands.slice(1, -1)
  }

  test('CRAM-MD5 gives the response of RFC 2195 §2', async () => {
    const challenge = '334 PDE4OTYuNjk3MTcwOTUyQHBvc3RvZmZpY2UucmVzdG9uLm1jaS5uZXQ+'
    const commands = await login(
      'AUTH PLAIN CRAM-MD5',
      { username: 'tim', password: 'tanstaaftanstaaf' },
      at('AUTH', challenge),
    )
    expect(commands).toEqual(['AUTH CRAM-MD5', 'dGltIGI5MTNhNjAyYzdlZGE3YTQ5NWI0ZTZlNzMzNGQzODkw'])
  })

  test('PLAIN comes first under verified TLS; elsewhere a refused CRAM-MD5 falls back once, if a password may go', async () => {
    const { ca, server: identity } = await peer('certificates', 'pki')
    const tried = async (config, replies = {}) => {
      const answers = { 'CRAM-MD5': '535 5.7.8 No', ...replies }
      const script = (step, { line }) => (step === 'AUTH' ? answers[line.split(' ')[1]] : undefined)
      const server = scriptedServer({ extensions: ['AUTH LOGIN PLAIN CRAM-MD5'], identity, script })
      const { error } = await outcomeOf(verify(server.config({ username: 'a', password: 'b', ...config })))
      const names = server.commands.filter((line) => line.startsWith('AUTH')).map((line) => line.split(' ')[1])
      return `${names} ${error?.code ?? 'in'}`
    }
    const verified = { encryption: 'starttls', tls: { ca } }
    expect(await tried(verified)).toBe('PLAIN in')
    expect(await tried(verified, { PLAIN: '535 No' })).toBe('PLAIN SMTP_AUTH')
    expect(await tried(verified, { PLAIN: '504 5.5.4 Not here' })).toBe('PLAIN,LOGIN in')
    expect(await tried({ ...verified, authMechanisms: ['CRAM-MD5', 'LOGIN'] })).toBe('CRAM-MD5,LOGIN in')
    expect(await tried({ ...verified, tls: { dangerouslySkipVerification: true } })).toBe('CRAM-MD5,PLAIN in')
    expect(await tried({}, { 'CRAM-MD5': '454 4.7.0 No secret' })).toBe('CRAM-MD5,PLAIN in')
    expect(await tried({}, { PLAIN: '535 No' })).toBe('CRAM-MD5,PLAIN SMTP_AUTH')
    expect(await tried({}, { PLAIN: 'cut' })).toBe('CRAM-MD5,PLAIN SMTP_AUTH')
    for (const reply of ['530 5.7.0 Must issue a STARTTLS command first', '538 5.7.11 Encryption required'])
      expect(await tried({}, { 'CRAM-MD5': reply })).toBe('CRAM-MD5 SMTP_AUTH')
    expect(await tried({ encryption: 'none' })).toBe('CRAM-MD5 SMTP_AUTH')
    expect(await tried({ authMechanisms: ['CRAM-MD5'] })).toBe('CRAM-MD5 SMTP_AUTH')
  })

  test('OAUTHBEARER gives the response of RFC 7628 §4.1, and answers a refusal', async () => {
    const accessToken = 'vF9dft4qmTc2Nvb3RlckBhbHRhdmlzdGEuY29tCg=='
    const credentials = { host: 'server.example.com', port: 587, username: 'user@example.com', accessToken }
    const [command] = await login('AUTH OAUTHBEARER', credentials)
    expect(atob(command.split(' ')[2])).toBe(
      `n,a=user@example.com,\x01host=server.example.com\x01port=587\x01auth=Bearer ${accessToken}\x01\x01`,
    )
    const script = (step) => ({ AUTH: '334 e30=', response: '535 5.7.8 No' })[step]
    const server = scriptedServer({ extensions: ['AUTH OAUTHBEARER'], script })
    await fails(verify(server.config(credentials)), 'SMTP_AUTH')
    expect(server.commands[2]).toBe('AQ==')
  })

  test('a response waits for the 334 when the AUTH line would pass 512 bytes', async () => {
    const script = (step, { line }) => (step === 'AUTH' && line === 'AUTH XOAUTH2' ? '334 ' : undefined)
    const lengths = async (length) =>
      (await login('AUTH XOAUTH2', { username: 'a', accessToken: 't'.repeat(length) }, script)).map(
        (line) => line.length + 2,
      )
    expect(await lengths(351)).toEqual([511])
    expect(await lengths(352)).toEqual([14, 502])
    expect(await lengths(1200)).toEqual([14, 1630])
  })

  test('an exchange that goes on and on, or has a broken challenge, is cancelled', async () => {
    const script = (step, { line }) => (/AUTH|response/.test(step) && line !== '*' ? '334 !!' : undefined)
    for (const name of ['CRAM-MD5', 'LOGIN']) {
      const server = scriptedServer({ extensions: [`AUTH ${name}`], script })
      await fails(verify(server.config({ username: 'a', password: 'b' })), 'SMTP_AUTH')
      expect(server.commands.slice(-2)).toEqual(['*', 'QUIT'])
    }
  })

  test('credentials that cannot be used are an error', async () => {
    await fails(login('SIZE', { username: 'a', password: 'b' }), 'SMTP_AUTH', 'no authentication')
    await fails(login('AUTH NTLM XOAUTH2', { username: 'a', password: 'b' }), 'SMTP_AUTH', 'offers NTLM, XOAUTH2')
    await fails(login('AUTH XOAUTH2', { username: 'a', accessToken: () => undefined }), 'INVALID_ARGUMENT')
    const cause = new Error('client_secret=abc')
    const error = await fails(
      login('AUTH XOAUTH2', { username: 'a', accessToken: () => Promise.reject(cause) }),
      'SMTP_AUTH',
    )
    expect([error.cause, error.transient, error.message.includes('abc')]).toEqual([cause, true, false])
    await fails(
      login('AUTH XOAUTH2', { username: 'a', accessToken: () => gate().opened, timeout: 5 }),
      'TIMEOUT',
      'accessToken',
    )
  })

  test('a server that quotes the secret back does not get it into an error or the trace', async () => {
    const password = 'a rather long password'
    const encoded = btoa(`\0ada\0${password}`)
    for (const reply of [
      `500 Unknown: ${encoded}`,
      `535 Bad: ${encoded.slice(0, 30)}...`,
      `535 ${password}`,
      `What ${encoded}`,
    ]) {
      const events = []
      const credentials = { username: 'ada', password, trace: (event) => events.push(event) }
      const error = await login('AUTH PLAIN', credentials, at('AUTH', reply)).catch((error) => error)
      expect(error.message).toContain('[hidden]')
      expect(JSON.stringify([error.message, error, events])).not.toMatch(
        new RegExp(`${password}|${encoded.slice(8, 20)}`),
      )
    }
  })
})

describe('SMTP extensions', () => {
  test('what the server cannot do is refused before MAIL FROM', async () => {
    const server = scriptedServer({ extensions: ['SIZE 2000', 'REQUIRETLS'] })
    const client = closing(await connect(server.config()))
    await fails(client.send(mail('x', { to: 'é@example.org' })), 'UNSUPPORTED', 'SMTPUTF8')
    await fails(client.send(mail('x', { dsn: { notify: 'never' } })), 'UNSUPPORTED', 'DSN')
    await fails(client.send(mail('x', { requireTls: true })), 'SMTP_INSECURE')
    await fails(client.send({ raw: 'From: a@example.com\nTo: b@example.org\n\nGrüße' }), 'UNSUPPORTED', '8BITMIME')
    const error = await fails(client.send(mail('x', { text: 'word '.repeat(500) })), 'LIMIT', '2000')
    expect(error).toMatchObject({ delivery: 'no', transient: false })
    expect(server.verbs()).toEqual(['EHLO'])
    await client.send(mail('x', { to: 'a@bücher.example', text: 'Grüße' }))
    expect(server.received[0].to).toEqual(['a@xn--bcher-kva.example'])
    expect(server.received[0].data).toMatch(/^[\0-~]+$/)
  })

  test('SIZE allows exactly its limit, and stops a stream that passes it', async () => {
    const server = scriptedServer({ extensions: ['SIZE 100'] })
    const message = (raw) => ({ raw, envelope: { from: 'a@example.com', to: 'b@example.org' } })
    const ofSize = (size) => `A: b\r\n\r\n${'c'.repeat(size - 10)}\r\n`
    await send(message(ofSize(100)), server.config())
    await fails(send(message(ofSize(101)), server.config()), 'LIMIT')
    await fails(send(message(streamOf(bytes(ofSize(9000)))), server.config()), 'LIMIT')
    await send(mail(), scriptedServer({ extensions: ['SIZE 0'] }).config())
    expect(server.received).toHaveLength(1)
  })

  test('a Blob that outgrows its size is still sent whole, or stopped at SIZE', async () => {
    const growing = (stream) => Object.defineProperty(new Blob(['small']), 'stream', { value: stream })
    const attaching = (content) => mail('x', { attachments: [{ content }] })
    const server = scriptedServer({ extensions: ['SIZE 1000000'] })
    await send(attaching(growing(() => new Blob([new Uint8Array(570_000)]).stream())), server.config())
    expect(server.received[0].data.match(/^A{76}\r$/gm)).toHaveLength(10_000)
    const endless = () => new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(65_536)) })
    await fails(send(attaching(growing(endless)), server.config()), 'LIMIT')
  })

  test('requireTls refuses a server whose certificate was not checked', async () => {
    const { server: identity } = await peer('certificates', 'pki')
    const server = scriptedServer({ extensions: ['REQUIRETLS'], identity })
    const config = server.config({ encryption: 'starttls', tls: { dangerouslySkipVerification: true } })
    await fails(send(mail('x', { requireTls: true }), config), 'SMTP_INSECURE', 'verified')
  })

  test('SMTPUTF8 goes with BODY=8BITMIME, as RFC 6531 §1.2 requires', async () => {
    const server = scriptedServer({ extensions: ['SMTPUTF8', '8BITMIME'] })
    await send(mail('x', { to: 'é@example.org' }), server.config())
    expect(server.commands[1]).toBe('MAIL FROM:<shop@example.com> SMTPUTF8 BODY=8BITMIME')
  })

  test('a raw header in UTF-8 is declared where the server has SMTPUTF8 (RFC 6531 §3.4)', async () => {
    const declared = async (raw, ...extensions) => {
      const server = scriptedServer({ extensions: ['8BITMIME', ...extensions] })
      await send({ raw, envelope: { from: '', to: 'a@example.org' } }, server.config())
      return server.commands[1].slice('MAIL FROM:<> '.length)
    }
    for (const raw of ['Subject: Grüße\n\nx', 'To: Zoë <a@b>\n\nx', streamOf('X-A: b\n é\n\nx')])
      expect(await declared(raw, 'SMTPUTF8')).toBe('SMTPUTF8 BODY=8BITMIME')
    expect(await declared('Subject: Grüße\n\nx')).toBe('BODY=8BITMIME')
    for (const raw of ['A: b\n\nGrüße', Uint8Array.of(...bytes('A: '), 0xfc, 10, 10)])
      expect(await declared(raw, 'SMTPUTF8')).toBe('BODY=8BITMIME')
  })

  test('ignoreExtensions turns one off', async () => {
    const server = scriptedServer({ extensions: ['CHUNKING'] })
    await send(mail(), server.config({ ignoreExtensions: ['chunking'] }))
    expect(server.verbs()).toContain('DATA')
  })

  test('a busy connection takes one write, and so one round trip, for each message', async () => {
    for (const extensions of [['PIPELINING'], ['PIPELINING', 'CHUNKING']]) {
      const server = scriptedServer({ extensions })
      await sendAll(
        [1, 2, 3, 4, 5, 6].map((n) => mail(n)),
        server.config(),
      )
      expect(server.subjects()).toEqual(['1', '2', '3', '4', '5', '6'])
      const shape = server.writes.map((write) => write.match(/^(EHLO|Subject|MAIL|QUIT)/gm).join('+'))
      expect(shape).toEqual(['EHLO', 'MAIL', ...Array(5).fill('Subject+MAIL'), 'Subject', 'QUIT'])
    }
  })

  test('QUIT waits while recipients are left for another transaction', async () => {
    const script = (_step, { line }) =>
      line?.includes('bob@') && server.received.length === 0 ? '452 4.5.3 Full' : undefined
    const server = scriptedServer({ extensions: ['PIPELINING'], script })
    const to = ['ada@example.org', 'bob@example.org']
    expect((await send(mail(1, { to }), server.config())).accepted).toEqual(to)
    expect([server.connections, server.received.length]).toEqual([1, 2])
  })

  test('without PIPELINING each command has a write of its own', async () => {
    const server = scriptedServer()
    await sendAll([mail(1), mail(2)], server.config())
    expect(server.writes).toHaveLength(10)
  })

  test('5,000 pipelined recipients do not deadlock', async () => {
    const server = scriptedServer({
      extensions: ['PIPELINING'],
      script: (step) => (step === 'RCPT' ? { after: '' } : undefined),
    })
    const bcc = Array.from({ length: 5000 }, (_, index) => `reader-${index}@example.org`)
    expect((await send(mail('x', { bcc }), server.config())).accepted).toHaveLength(5001)
  })

  test('DATA that starts with no recipients gets a lone dot, and the connection goes on', async () => {
    const script = (step, { line, received }) => {
      if (line.includes('unknown')) return '550 5.1.1 Who?'
      return step === 'DATA' && received === 0 ? '354 Go on' : undefined
    }
    const server = scriptedServer({ extensions: ['PIPELINING'], script })
    const client = closing(await connect(server.config()))
    const error = await fails(client.send(mail(1, { to: 'unknown@example.org' })), 'SMTP_REPLY')
    expect(error.reply).toEqual({ code: 550, enhancedCode: '5.1.1', text: '5.1.1 Who?' })
    await client.send(mail(2))
    expect(server.writes).toContain('.\r\n')
    expect(server.subjects()).toEqual(['2'])
  })

  test('a refused chunk ends the message, which is never marked LAST', async () => {
    const late = () => sleep(20).then(() => '452 4.3.1 Disk full')
    for (const [extensions, pieces] of [
      [['CHUNKING'], 6],
      [['CHUNKING', 'PIPELINING'], 6],
      [['CHUNKING', 'PIPELINING'], 1],
    ]) {
      const server = scriptedServer({ extensions, script: at('BDAT', late) })
      const client = closing(await connect(server.config()))
      const attachments = [{ content: streamOf(...Array(pieces).fill(pattern(200_000))) }]
      const error = await fails(client.send(mail(1, { attachments })), 'SMTP_REPLY', 'Disk full')
      expect(error).toMatchObject({ delivery: 'no', transient: true })
      expect(server.commands.join()).not.toContain('LAST')
      await client.send(mail(2))
      expect(server.subjects()).toEqual(['2'])
    }
  })
})

for (const [dialect, extensions] of Object.entries(DIALECTS)) {
  describe(`SMTP content ${dialect}`, () => {
    const envelope = { from: '', to: 'ada@example.org' }

    test('arrives as it was, wherever its dots and line ends fall', async () => {
      const server = scriptedServer({ extensions })
      const padding = `${'x'.repeat(78)}\r\n`.repeat(900)
      const raw = `A: b\r\n\r\n${padding}${'.\r\n..\r\n.a.\r\n'.repeat(6000)}.\r\n`
      const pieces = raw.match(/.{1,4099}/gs).map(bytes)
      await send({ raw: streamOf(...pieces), envelope }, server.config())
      expect(server.received[0].from).toBe('')
      expect(server.received[0].data === raw).toBe(true)
    })

    test("leaves the caller's bytes alone", async () => {
      // Written buffers are freed under TLS, and not in plain text over a transport of the user's.
      const { ca, server: identity } = await peer('certificates', 'pki')
      const raw = bytes(`A: b\r\n\r\n${`${'x'.repeat(998)}\r\n`.repeat(500)}`)
      const server = scriptedServer({ extensions, identity })
      const attachments = [raw, streamOf(raw)].map((content) => ({ content }))
      attachments.push({ content: raw, filename: 'a.eml' })
      await sendAll(
        [...[raw, streamOf(raw)].map((content) => ({ raw: content, envelope })), mail('x', { text: raw, attachments })],
        server.config({ encryption: 'starttls', tls: { ca } }),
      )
      expect([raw, ...server.received.slice(0, 2).map(({ data }) => bytes(data))].map(({ length }) => length)).toEqual(
        Array(3).fill(500_008),
      )
    })

    test('arrives whole through a transport that sends what it was given later', async () => {
      const server = scriptedServer({ extensions })
      const connect = async () => {
        const socket = await server.transport.connect()
        let backlog = sleep(0)
        const write = async (data) => {
          backlog = backlog.then(() => sleep(0)).then(() => socket.write(data))
        }
        return { ...socket, write }
      }
      const raw = `A: b\r\n\r\n${`${'x'.repeat(78)}\r\n`.repeat(8000)}`
      await send({ raw, envelope }, server.config({ transport: { connect } }))
      expect(server.received[0].data.length).toBe(raw.length)
    })

    test('is not ended if its stream fails or stalls, or if the caller aborts', async () => {
      const server = scriptedServer({ extensions })
      const sendWith = (last, config?) =>
        send(mail('x', { attachments: [{ content: streamOf(pattern(300_000), last) }] }), server.config(config))
      const cause = new Error('disk error')
      const error = await fails(
        sendWith(() => Promise.reject(cause)),
        'INVALID_ARGUMENT',
        'disk error',
      )
      expect(error).toMatchObject({ delivery: 'no', transient: false, cause })
      expect(
        (
          await fails(
            sendWith(() => gate().opened, { timeout: 20 }),
            'TIMEOUT',
          )
        ).delivery,
      ).toBe('no')
      const controller = new AbortController()
      await expect(sendWith(() => controller.abort(cause), { signal: controller.signal })).rejects.toBe(cause)
      await server.finished()
      expect([server.received, server.open]).toEqual([[], 0])
    })
  })
}

describe('SMTP replies', () => {
  const greeted = (greeting) => verify(scriptedServer({ script: at('greeting', greeting) }).config())

  test('may be 64 KiB and no more, in one line or in many', async () => {
    await greeted(`220 ${'x'.repeat(65_530)}`)
    await fails(greeted(`220 ${'x'.repeat(65_531)}`), 'LIMIT', '65536')
    await greeted(`${'220-xx\r\n'.repeat(8191)}220 xx`)
    await fails(greeted(`${'220-xx\r\n'.repeat(8192)}220`), 'LIMIT', '65536')
  })

  test('may have bare line feeds and no text', async () => {
    expect((await greeted('220-hello\n220')).authenticated).toBe(false)
  })

  test('count by their last line where the codes differ, as they do for Postfix', async () => {
    await greeted('250-one\r\n220 two')
    const ending = (reply) => send(mail(), scriptedServer({ script: at('end', reply) }).config())
    expect((await ending('451-4.0.0 Checking\r\n250 2.0.0 Ok')).accepted).toHaveLength(1)
    expect(await fails(ending('250-2.0.0 Ok so far\r\n550 5.7.1 No'), 'SMTP_REPLY', /^(?!.*TLS)/)).toMatchObject({
      delivery: 'no',
      reply: { code: 550, enhancedCode: '5.7.1', text: '2.0.0 Ok so far\n5.7.1 No' },
    })
  })

  test('must be SMTP, and are quoted as plain text', async () => {
    for (const greeting of ['HTTP/1.1 400 Bad', '220-one\r\ntwo', '2200 x', '620 x', '250 fine']) {
      await fails(greeted(greeting), 'SMTP_PROTOCOL')
    }
    await fails(greeted('\x15\x03\x03\x00\x02\x02\x28'), 'SMTP_PROTOCOL', /answered in TLS.*encryption: 'tls'/)
    const error = await fails(greeted('554-go\x1b[2J\r\n554 away'), 'SMTP_REPLY', '554 go\\x1b[2J away')
    expect(error.reply.text).toBe('go\\x1b[2J\naway')
  })

  test('a reply in the middle of the content is never taken for acceptance', async () => {
    for (const [reply, code] of [
      ['250 Early', 'SMTP_PROTOCOL'],
      ['552 5.3.4 Too big', 'SMTP_REPLY'],
    ]) {
      const server = scriptedServer({ script: at('content', () => void server.interject(reply)) })
      const attachments = [{ content: streamOf(pattern(300_000), () => gate().opened) }]
      expect((await fails(send(mail('x', { attachments }), server.config()), code, reply)).delivery).toBe('no')
    }
  })

  test('a reply to the content that is neither yes nor no leaves delivery unknown', async () => {
    for (const reply of ['354 More?', 'garbage']) {
      const server = scriptedServer({ script: at('end', reply) })
      expect((await fails(send(mail(), server.config()), 'SMTP_PROTOCOL')).delivery).toBe('unknown')
    }
  })
})
