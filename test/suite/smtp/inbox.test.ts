import { connect, createPool, send, sendAll, verify } from '../../../src/smtp.ts'
import { pattern } from '../data.ts'
import { closing, describe, expect, fails, here, loopback, peer, test } from '../harness.ts'
import { mail } from './scripted-server.ts'

const ada = { username: 'ada', password: 'correct horse' }

async function start(options = {}) {
  const inbox = await peer('inbox', 'start', options)
  return { inbox, plain: loopback(inbox.port), config: { ...loopback(inbox.port), tls: { ca: inbox.ca } } }
}

describe('SMTP against smtp-server', () => {
  test('sends with STARTTLS and AUTH, and reports what happened', async () => {
    const { inbox, config } = await start()
    const message = mail('Order', {
      cc: 'Cy <cy@example.org>',
      bcc: 'hidden@example.org',
      text: 'one\n.\n..two\rthree',
    })
    const result = await send(message, { ...config, ...ada })
    const to = ['ada@example.org', 'cy@example.org', 'hidden@example.org']
    expect(result).toMatchObject({ accepted: to, rejected: [], response: '250 Queued as 1', tls: { version: '1.3' } })
    const [received] = await inbox.messages()
    expect(received).toMatchObject({
      from: 'shop@example.com',
      to,
      user: 'ada',
      secure: true,
      clientName: 'example.com',
    })
    expect(received.raw).toContain(`Message-ID: ${result.messageId}\r\n`)
    expect(received.raw).toContain('\r\n\r\none\r\n.\r\n..two\r\nthree')
    expect(received.raw).not.toContain('hidden')
    expect(await inbox.logins()).toEqual(['PLAIN'])
  })

  test('sends with TLS from the first byte, configured by a URL', async () => {
    const { inbox } = await start({ secure: true, password: 'p@ss/wörd#1' })
    const url = `smtps://ada:${encodeURIComponent('p@ss/wörd#1')}@localhost:${inbox.port}?clientName=relay.example.net`
    await send(mail(), { url, address: '127.0.0.1', transport: here.transport, tls: { ca: inbox.ca } })
    expect(await inbox.messages()).toMatchObject([{ user: 'ada', secure: true, clientName: 'relay.example.net' }])
  })

  test('logs in with each password mechanism, and reports a wrong password', async () => {
    const { inbox, config } = await start({ password: 'pässword' })
    await Promise.all(
      ['PLAIN', 'LOGIN', 'CRAM-MD5'].map(async (name) => {
        const login = { ...config, username: 'ada', authMechanisms: [name] }
        expect((await verify({ ...login, password: 'pässword' })).authenticated).toBe(true)
        const error = await fails(send(mail(), { ...login, password: 'guess-1234' }), 'SMTP_AUTH', name)
        expect(error).toMatchObject({ delivery: 'no', transient: false, reply: { code: 535 } })
      }),
    )
    expect((await inbox.logins()).sort()).toEqual(['CRAM-MD5', 'CRAM-MD5', 'LOGIN', 'LOGIN', 'PLAIN', 'PLAIN'])
    expect(await inbox.messages()).toEqual([])
  })

  test('asks the token function once more after a refusal, and no more', async () => {
    const token = 'x'.repeat(1200)
    const { inbox, config } = await start({ token })
    const asked = []
    const accessToken = async ({ refresh }) => (asked.push(refresh) && refresh ? token : 'expired')
    await send(mail(), { ...config, username: 'ada', accessToken })
    expect(asked).toEqual([false, true])
    await fails(send(mail(), { ...config, username: 'ada', accessToken: () => 'expired' }), 'SMTP_AUTH', 'token')
    expect(await inbox.logins()).toHaveLength(4)
  })

  test("'none' allows CRAM-MD5 but sends no password or token, and 'insecure' sends it", async () => {
    const { inbox, plain } = await start({ allowInsecureAuth: true })
    const none = { ...plain, encryption: 'none' }
    expect((await send(mail(), { ...none, ...ada })).tls).toBe(undefined)
    await fails(send(mail(), { ...none, ...ada, authMechanisms: ['PLAIN', 'LOGIN'] }), 'SMTP_INSECURE', 'insecure')
    await fails(send(mail(), { ...none, username: 'ada', accessToken: 'good-token' }), 'SMTP_INSECURE')
    await send(mail(), { ...plain, ...ada, encryption: 'insecure', authMechanisms: ['PLAIN'] })
    expect(await inbox.logins()).toEqual(['CRAM-MD5', 'PLAIN'])
  })

  test('never goes on without STARTTLS, or with an untrusted certificate', async () => {
    const bare = await start({ disabledCommands: ['STARTTLS'] })
    await fails(send(mail(), { ...bare.config, ...ada }), 'SMTP_INSECURE', 'does not offer STARTTLS')
    const { inbox, config } = await start()
    const other = await peer('certificates', 'issue', { ca: true })
    const error = await fails(send(mail(), { ...config, ...ada, tls: { ca: other.cert } }), 'CERT_UNTRUSTED')
    expect(error).toMatchObject({ delivery: 'no', transient: false })
    await fails(send(mail(), { ...config, ...ada, host: 'mail.example.com' }), 'CERT_HOST_MISMATCH')
    expect([...(await inbox.logins()), ...(await bare.inbox.logins())]).toEqual([])
  })

  test('says which encryption to use when the port expects the other', async () => {
    const { config } = await start()
    await fails(send(mail(), { ...config, encryption: 'tls' }), 'TLS_NOT_TLS', "encryption: 'starttls'")
    const secure = await start({ secure: true })
    // The timeout also covers connecting, which a busy machine may be slow at.
    for (let timeout = 100; ; timeout *= 2) {
      const error = await fails(send(mail(), { ...secure.config, timeout }), 'TIMEOUT')
      if (error.message.includes('greeting')) return expect(error.message).toContain("encryption: 'tls'")
    }
  })

  test('lists refused recipients, or sends to nobody if all are required', async () => {
    const { inbox, config } = await start()
    const client = closing(await connect(config))
    const to = ['unknown@example.org', 'ada@example.org', 'busy@example.org']
    const rejected = [
      { address: to[0], transient: false, reply: { code: 550, text: 'No such user' } },
      { address: to[2], transient: true, reply: { code: 450 } },
    ]
    const error = await fails(client.send(mail('all', { to, requireAllRecipients: true })), 'SMTP_REPLY', to[0])
    expect(error).toMatchObject({ delivery: 'no', transient: false, rejected })
    expect(await fails(client.send(mail('none', { to: [to[0], to[2]] })), 'SMTP_REPLY')).toMatchObject({
      transient: true,
    })
    expect(await client.send(mail('some', { to }))).toMatchObject({ accepted: [to[1]], rejected })
    expect(await inbox.messages()).toMatchObject([{ to: [to[1]] }])
  })

  test('declares SIZE, 8BITMIME, SMTPUTF8, DSN and REQUIRETLS', async () => {
    const { inbox, config } = await start({ size: 100_000, hideDSN: false, hideREQUIRETLS: false })
    const dsn = { notify: ['success', 'failure'], return: 'headers', id: 'order 7+1' }
    await send(mail('x', { to: ['é@example.org', 'a+b@example.org'], text: 'Grüße', dsn, requireTls: true }), config)
    const [{ mailParameters, recipientParameters, to, raw }] = await inbox.messages()
    const SIZE = String(new TextEncoder().encode(raw).length)
    expect(mailParameters).toEqual({
      SIZE,
      SMTPUTF8: true,
      BODY: '8BITMIME',
      RET: 'HDRS',
      ENVID: 'order 7+1',
      REQUIRETLS: true,
    })
    expect(to).toEqual(['é@example.org', 'a+b@example.org'])
    expect(recipientParameters).toEqual([
      { NOTIFY: 'SUCCESS,FAILURE', ORCPT: 'utf-8;\\x{E9}@example.org' },
      { NOTIFY: 'SUCCESS,FAILURE', ORCPT: 'rfc822;a+b@example.org' },
    ])
  })

  test('sendAll uses one connection, and carries a large attachment whole', async () => {
    const { inbox, config } = await start()
    const content = pattern(700_000)
    const results = await sendAll(
      [mail(1), mail(2, { attachments: [{ filename: 'a.bin', content }] }), mail(3)],
      config,
    )
    expect(results.map(({ response }) => response)).toEqual([1, 2, 3].map((n) => `250 Queued as ${n}`))
    const encoded = /base64\r\n(?:.+\r\n)*\r\n([^-]+)/.exec((await inbox.messages())[1].raw)[1]
    expect(Uint8Array.from(atob(encoded), (character) => character.charCodeAt(0)).join()).toBe(content.join())
    expect(await inbox.connections()).toBe(1)
  })

  test('the client goes step by step', async () => {
    const { inbox, config } = await start()
    const client = closing(await connect(config))
    expect((await client.hello('steps.example.com')).get('AUTH')).toContain('PLAIN')
    await client.auth(ada)
    await client.from('Shop <shop@example.com>')
    expect(await client.to(['ada@example.org', 'unknown@example.org'])).toMatchObject({ accepted: ['ada@example.org'] })
    const result = await client.data('Subject: raw\n\n.starts with a dot\nand has no end')
    expect(result.rejected).toMatchObject([{ address: 'unknown@example.org' }])
    expect(client.tls.peerCertificates.length).toBeGreaterThan(0)
    await client.quit()
    const raw = 'Subject: raw\r\n\r\n.starts with a dot\r\nand has no end\r\n'
    expect(await inbox.messages()).toMatchObject([{ raw, user: 'ada', clientName: 'steps.example.com' }])
  })

  test('a pool makes do with a server that allows fewer connections', async () => {
    const { inbox, config } = await start({ maxClients: 2 })
    const pool = closing(createPool({ ...config, ...ada, retries: 0 }))
    await Promise.all(Array.from({ length: 20 }, (_, index) => pool.send(mail(index))))
    expect(new Set((await inbox.messages()).map(({ raw }) => raw)).size).toBe(20)
  })

  test('the trace shows the dialogue and no secret', async () => {
    const { config } = await start()
    const events = []
    await send(mail(), { ...config, ...ada, authMechanisms: ['LOGIN'], trace: (event) => events.push(event) })
    const steps = events.filter(({ type }) => type !== 'reply').map(({ type, line }) => line?.split(':')[0] ?? type)
    const opening = [
      'connect',
      'EHLO example.com',
      'STARTTLS',
      'tls',
      'EHLO example.com',
      'AUTH LOGIN',
      '[hidden]',
      '[hidden]',
    ]
    expect(steps).toEqual(['start', ...opening, 'MAIL FROM', 'RCPT TO', 'DATA', 'content', '.', 'QUIT', 'close', 'end'])
    const codes = events.flatMap(({ reply }) => reply?.code ?? [])
    expect(codes).toEqual([220, 250, 220, 250, 334, 334, 235, 250, 250, 354, 250, 221])
  })
})
