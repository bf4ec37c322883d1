// Settings as a service's customers give them, and the advice that they get back.
import { reword } from '../../../src/index.ts'
import { compose } from '../../../src/mime.ts'
import { createTransport, transport } from '../../../src/nodemailer.ts'
import { createPool, send, verify } from '../../../src/smtp.ts'
import { bytes, sleep } from '../data.ts'
import { closing, describe, expect, fails, peer, test } from '../harness.ts'
import { at, mail, scriptedServer } from './scripted-server.ts'
import { always } from './server-limits.ts'

const named = (error) => error.mentions.map(({ option }) => option)

describe('an SMTP config', () => {
  test('takes null, as from a database row, for unset', async () => {
    const server = scriptedServer({ extensions: ['AUTH PLAIN'] })
    const row = { username: null, password: null, accessToken: null, port: null, tls: null, dkim: null, timeout: null }
    await send(mail(), server.config(row))
    await closing(createPool(server.config({ ...row, maxConnections: null, rateLimit: null }))).send(mail())
    expect([server.received.length, server.verbs().includes('AUTH')]).toEqual([2, false])
    await verify(server.config({ ...row, username: 'a', password: 'b' }))
    await fails(verify(server.config({ ...row, username: 'a' })), 'INVALID_ARGUMENT', 'either password')
    await fails(verify(server.config({ encryption: null })), 'SMTP_INSECURE')
  })

  test('marks each option that its errors name', async () => {
    for (const [fields, options] of [
      [{ username: 'a', password: 7 }, ['password']],
      [{ username: 'a\n', password: 'b' }, ['username']],
      [{ username: 'a' }, ['username', 'password', 'accessToken']],
      [{ encryption: 'ssl' }, ['encryption']],
      [{ tls: {} }, ['tls', 'encryption']],
      [{ preset: 'ses' }, ['preset', 'region']],
      [{ preset: 'aol' }, ['preset']],
      [{ url: 'smtp://other' }, ['url', 'host']],
      [{ ignoreExtensions: 'SIZE' }, ['ignoreExtensions']],
      [{ connectTimeout: 0 }, ['connectTimeout']],
      [{ chunking: 'yes' }, ['chunking']],
      [{ maxConnections: 0 }, ['maxConnections']],
    ]) {
      const error = await fails(() => createPool(scriptedServer().config(fields)), 'INVALID_ARGUMENT')
      expect(named(error), error.message).toEqual(options)
      expect(reword(error, ({ option }) => `«${option}»`)).toContain(`«${options[0]}»`)
    }
  })

  test('lets a pool keep its connections for ever', async () => {
    const server = scriptedServer()
    const pool = closing(createPool(server.config({ idleTimeout: Number.POSITIVE_INFINITY })))
    await pool.send(mail())
    await sleep(10)
    await pool.send(mail())
    expect(server.connections).toBe(1)
  })

  test('is copied, so reusing it for a second customer leaves the first alone', async () => {
    const { ca, server: identity } = await peer('certificates', 'pki')
    const key = await peer('certificates', 'generateKey', 'Ed25519')
    const raw = {
      getEnvelope: () => ({ from: 'a@x', to: ['b@x'] }),
      messageId: () => '',
      build: async () => bytes('From: a@x\n\nx'),
    }
    const viaTransport = (made) => () =>
      new Promise((resolve, reject) =>
        made.send({ data: {}, message: raw }, (error) => (error ? reject(error) : resolve())),
      )
    const viaPool = (pool) => () => pool.send(mail())
    for (const senderOf of [
      (config) => viaPool(closing(createPool(config))),
      (config) => viaTransport(transport(config)),
      (config) => viaTransport(closing(transport({ ...config, pool: true }))),
    ]) {
      const server = scriptedServer({ identity })
      const dkim = { domain: 'first.example', selector: 's', key: bytes(key) }
      const config = server.config({ encryption: 'starttls', tls: { ca: [ca] }, dkim })
      const sendNow = senderOf(config)
      config.tls.ca[0] = 'not a certificate'
      dkim.domain = 'second.example'
      dkim.key.fill(0)
      await sendNow()
      expect(server.received[0].data).toContain('d=first.example')
    }
    for (const pool of [false, true]) {
      const server = scriptedServer({ identity })
      const dkim = { domainName: 'first.example', keySelector: 's', privateKey: key }
      const options = { host: 'localhost', transport: server.transport, tls: { ca: [ca] }, dkim, pool }
      const defaults = { headers: { 'X-Customer': 'first' } }
      const mailer = closing(createTransport(options, defaults))
      options.tls.ca[0] = dkim.domainName = defaults.headers['X-Customer'] = 'second.example'
      await mailer.sendMail(mail())
      expect(server.received[0].data).toMatch(/d=first.example.*X-Customer: first/s)
    }
    const dkim = { domain: 'first.example', selector: 's', key: bytes(key) }
    const composed = compose(mail(), { dkim })
    dkim.key.fill(0)
    expect(await new Response(composed).text()).toContain('d=first.example')
  })

  test('has a connectTimeout, which leaves the wait for the verdict alone', async () => {
    const silent = scriptedServer({ script: always('greeting', 'stall') })
    await fails(send(mail(), silent.config({ connectTimeout: 5, timeout: 60_000 })), 'TIMEOUT', /5 ms.*greeting/)
    const unreachable = { connect: () => new Promise(() => {}) }
    await fails(
      send(mail(), silent.config({ connectTimeout: 5, transport: unreachable })),
      'TIMEOUT',
      '5 ms connecting',
    )
    const noHandshake = silent.config({ connectTimeout: 5, encryption: 'tls' })
    await fails(send(mail(), noHandshake), 'TIMEOUT', '5 ms')
    // In plain text this server answers without the event loop turning, so only the verdict takes any time.
    const slow = scriptedServer({ script: at('end', () => sleep(20)) })
    await send(mail(), slow.config({ connectTimeout: 5 }))
    expect(slow.received).toHaveLength(1)
  })
})

test('createTransport sends a calendar whose METHOD and Content-Type agree, or refuses it by name', async () => {
  const server = scriptedServer()
  const mailer = createTransport({ host: 'localhost', transport: server.transport })
  const content = 'BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nEND:VCALENDAR\r\n'
  await mailer.sendMail(mail('x', { attachments: [{ filename: 'meeting.ics', content }] }))
  await mailer.sendMail(mail('x', { icalEvent: { method: 'request', content: content.replace(/METHOD.*\r\n/, '') } }))
  for (const { data } of server.received)
    expect([data.includes('method=REQUEST'), data.includes(btoa(content).slice(0, 40))]).toEqual([true, true])
  await expect(mailer.sendMail(mail('x', { icalEvent: { method: 'cancel', content } }))).rejects.toThrow(
    'icalEvent.method',
  )
})

describe('verify with a sender', () => {
  test('tries MAIL FROM and resets, and fails as a send would', async () => {
    const server = scriptedServer({
      script: (_, { line }) => (line.includes('boss') ? '553 5.7.1 Not owned by you' : undefined),
    })
    await verify(server.config(), { from: 'Shop <shop@example.com>' })
    expect(server.commands).toEqual(['EHLO example.com', 'MAIL FROM:<shop@example.com>', 'RSET', 'QUIT'])
    const error = await fails(verify(server.config(), { from: { address: 'boss@example.com' } }), 'SMTP_REPLY', '553')
    expect(error).toMatchObject({ command: 'MAIL FROM', fault: 'message', delivery: 'no', transient: false })
    for (const options of [{ from: 'nobody' }, { from: 'a@x, b@x' }, { to: 'a@x' }, 'a@x'])
      await fails(verify(server.config(), options), 'INVALID_ARGUMENT')
    expect([server.connections, server.open, server.received]).toEqual([2, 0, []])
  })
})

describe('the advice in an SMTP error', () => {
  test('BDAT is used only when asked for, and is then named if it fails', async () => {
    for (const fault of ['stall', '502 Not implemented']) {
      const script = (step) => (step === 'end' && !server.verbs().includes('DATA') ? fault : undefined)
      const server = scriptedServer({ extensions: ['PIPELINING', 'CHUNKING'], script })
      const { message } = await send(mail(), server.config({ timeout: 5 })).catch((error) => error)
      expect(message).toContain('leave out chunking')
      expect((await send(mail(), server.config({ chunking: undefined }))).accepted).toHaveLength(1)
    }
  })

  test('names the way round any other extension that may be the cause, and only then', async () => {
    const advice = async (extensions, step, fault) => {
      const config = scriptedServer({ extensions, script: always(step, fault) }).config({ timeout: 5 })
      const { message } = await send(mail('x', { text: 'é' }), config).catch((error) => error)
      return /ignoreExtensions: (.*)\.$/.exec(message)?.[1]
    }
    expect(await advice(['PIPELINING'], 'RCPT', 'stall')).toBe("['PIPELINING']")
    expect(await advice(['PIPELINING'], 'MAIL', '554 SMTP synchronization error')).toBe("['PIPELINING']")
    expect(await advice(['SIZE', '8BITMIME'], 'MAIL', '555 5.5.4 Unsupported option')).toBe("['SIZE', '8BITMIME']")
    expect(await advice([], 'RCPT', 'stall')).toBe(undefined)
    expect(await advice(['PIPELINING', 'SIZE'], 'MAIL', '550 No')).toBe(undefined)
    expect(await advice(['PIPELINING'], 'end', 'stall')).toBe(undefined)
  })

  test('a refused login names a mechanism that was not tried, and costs one login', async () => {
    const server = scriptedServer({ extensions: ['AUTH PLAIN LOGIN'], script: at('AUTH', '553 No') })
    const config = server.config({ username: 'a', password: 'b' })
    const error = await fails(verify(config), 'SMTP_AUTH', "try authMechanisms: ['LOGIN']")
    expect([named(error), server.verbs()]).toEqual([
      ['username', 'password', 'authMechanisms'],
      ['EHLO', 'AUTH', 'QUIT'],
    ])
    await verify({ ...config, authMechanisms: ['LOGIN'] })
  })

  test("a reply's ordinary words stay whole, whatever the password", async () => {
    const quoted = async (password, reply) => {
      const server = scriptedServer({ extensions: ['AUTH PLAIN'], script: always('AUTH', `535 ${reply}`) })
      return (await fails(verify(server.config({ username: 'a', password })), 'SMTP_AUTH')).reply.text
    }
    const usual = 'Username and Password not accepted'
    for (const password of ['word', 'Pass', 'a', 'Password', 'not']) expect(await quoted(password, usual)).toBe(usual)
    expect(await quoted('word', 'Password "word" is wrong')).toBe('Password "[hidden]" is wrong')
    expect(await quoted('correcthorsebattery', 'Badcorrecthorsebattery')).toBe('Bad[hidden]')
  })

  test("another protocol's greeting is named", async () => {
    for (const [greeting, name] of [
      ['* OK Dovecot ready.', 'IMAP'],
      ['+OK Dovecot ready.', 'POP3'],
      ['SSH-2.0-OpenSSH_10.0', 'SSH'],
      ['HTTP/1.1 400 Bad Request', 'HTTP'],
    ]) {
      const config = scriptedServer({ script: at('greeting', greeting) }).config()
      expect(named(await fails(verify(config), 'SMTP_PROTOCOL', `This port speaks ${name}`))).toEqual(['port'])
    }
  })

  test('TLS to a STARTTLS port gets its advice once', async () => {
    const error = await fails(verify(scriptedServer().config({ encryption: 'tls' })), 'TLS_NOT_TLS', 'starttls')
    expect(named(error)).toEqual(['encryption'])
  })
})
