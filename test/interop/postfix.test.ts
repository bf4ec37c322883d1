import fc from 'fast-check'
import PostalMime from 'postal-mime'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { connect, createPool, send, sendAll, verify } from '../../src/smtp.ts'
import { startExample } from '../launch/example.ts'
import { dkimKey, verifyDkim } from '../peers/dkim.ts'
import { startPostfix } from '../peers/postfix.ts'
import { pattern } from '../suite/data.ts'
import { messages as generated } from '../suite/mime/generated.ts'
import { mail } from '../suite/smtp/scripted-server.ts'

let postfix
beforeAll(async () => {
  postfix = await startPostfix()
})
afterAll(() => postfix?.close())

const config = (fields = {}) => ({
  host: '127.0.0.1',
  port: postfix.ports.starttls,
  tls: { ca: postfix.ca },
  ...postfix.user,
  ...fields,
})
const bothKeys = () => Promise.all([dkimKey('RSA-2048'), dkimKey('Ed25519')])
const verdicts = async ({ response }) =>
  (await verifyDkim(postfix.queued(response).message)).map(({ result }) => result)
const parsed = ({ response }) => PostalMime.parse(postfix.queued(response).message)

test('the example Worker delivers, and Postfix has queued what it sent', async () => {
  const { username, password } = postfix.user
  const server = { SMTP_HOST: '127.0.0.1', SMTP_PORT: String(postfix.ports.starttls), SMTP_CA: postfix.ca }
  const addresses = { MAIL_FROM: 'Shop <shop@example.com>', MAIL_TO: 'ada@example.org' }
  const worker = await startExample('worker', {
    bindings: { ...server, ...addresses, SMTP_USERNAME: username, SMTP_PASSWORD: password },
  })
  onTestFinished(worker.close)
  const result = await (await worker.post()).json()
  const { envelope, message } = postfix.queued(result.response)
  expect(envelope).toMatch(/^sender: shop@example.com$.*^recipient: ada@example.org$/ms)
  expect(message.toString()).toContain(`using TLSv1.3 with cipher ${result.tls.cipherSuite}`)
  expect(message.toString()).toContain('Authenticated sender: ada')
  expect(await parsed(result)).toMatchObject({ subject: 'Hello from a Worker 👋', messageId: result.messageId })
})

test.each([
  ['starttls', 'starttls', '1.3'],
  ['tls', 'tls', '1.3'],
  ['tls12', 'starttls', '1.2'],
])('the %s port, with encryption %s, has TLS %s', async (port, encryption, version) => {
  const result = await send(mail(), config({ port: postfix.ports[port], encryption }))
  expect(result.tls.version).toBe(version)
  expect(postfix.queued(result.response).message.toString()).toContain(`using TLSv${version} `)
})

test.each(['PLAIN', 'LOGIN', 'CRAM-MD5'])('AUTH %s', async (name) => {
  const { response } = await send(mail(), config({ authMechanisms: [name] }))
  expect(postfix.queued(response).envelope).toContain(`sasl_method=${name}`)
  const refused = { code: 'SMTP_AUTH', transient: false, reply: { code: 535, enhancedCode: '5.7.8' } }
  await expect(verify(config({ authMechanisms: [name], password: 'not it at all' }))).rejects.toMatchObject(refused)
})

test('this Postfix offers the extensions that these tests rely on', async () => {
  const wanted = ['PIPELINING', 'CHUNKING', 'SIZE', '8BITMIME', 'SMTPUTF8', 'DSN', 'ENHANCEDSTATUSCODES', 'AUTH']
  expect([...(await verify(config())).extensions.keys()]).toEqual(expect.arrayContaining(wanted))
})

test('DSN, SMTPUTF8 and 8BITMIME reach the queue file', async () => {
  const dsn = { notify: ['success', 'delay'], return: 'headers', id: 'order 7' }
  const result = await send(mail('x', { to: ['é@example.org', 'a+b@bücher.example'], text: 'Grüße', dsn }), config())
  const { envelope, message } = postfix.queued(result.response)
  // Postfix's bits: 2 is HDRS, and 10 is SUCCESS with DELAY.
  const records = ['envelope_id=order 7', 'ret_flags=2', 'notify_flags=10', 'encoding=8bit', 'recipient: é@example.org']
  for (const record of [...records, 'dsn_orig_rcpt=rfc822;a+b@xn--bcher-kva.example'])
    expect(envelope).toContain(record)
  expect(message.toString()).toContain('\r\nGrüße')
})

test('SIZE refuses a message before any of it is sent', async () => {
  const commands = []
  const trace = ({ line }) => line && commands.push(line)
  const large = mail('x', { attachments: [{ content: pattern(4_000_000) }] })
  await expect(send(large, config({ trace }))).rejects.toMatchObject({ code: 'LIMIT', delivery: 'no' })
  expect(commands.join()).not.toContain('MAIL')
})

describe.each([
  {},
  { chunking: true },
  { chunking: true, ignoreExtensions: ['PIPELINING'] },
  { ignoreExtensions: ['PIPELINING', '8BITMIME'] },
])('with %j', (dialect) => {
  test('messages arrive whole, and both DKIM signatures still verify', async () => {
    const dkim = await bothKeys()
    const content = pattern(600_000)
    const messages = [
      mail('Grüße 你好 '.repeat(8).trim(), {
        text: 'Grüße  \n.\n..\nFrom here\t\n\n\n',
        html: `<p>${'long '.repeat(1000)}</p>`,
      }),
      mail('Files', { attachments: [{ filename: '年度报告.pdf', content }], cc: '"Doe, Jo" <jo@example.org>' }),
      mail('Stream', { attachments: [{ filename: 'b.bin', content: new Blob([content]).stream() }] }),
      mail('News', { text: '', list: { unsubscribe: `https://example.com/${'u'.repeat(300)}`, oneClick: true } }),
    ]
    const commands = []
    const trace = ({ line }) => line && commands.push(line)
    const results = await sendAll(messages, config({ ...dialect, trace, dkim }))
    expect(commands.includes('DATA')).toBe(!dialect.chunking)
    for (const [index, result] of results.entries()) {
      expect(await verdicts(result)).toEqual(['pass', 'pass'])
      const { subject, attachments } = await parsed(result)
      expect(subject).toBe(messages[index].subject)
      const whole = attachments.map((attachment) => Buffer.from(attachment.content).equals(content))
      expect(whole).toEqual(messages[index].attachments ? [true] : [])
    }
    expect((await parsed(results[0])).text).toContain('Grüße  \n.\n..\nFrom here\t\n')
  })

  test('refusals leave the connection fit for the messages behind them', async () => {
    const before = postfix.count()
    await using client = await connect(config({ ...dialect }))
    const to = ['unknown@example.org', 'busy@example.org', 'ada@example.org']
    // Postfix refuses a message that has been through more than 50 servers, once it has all of it.
    const looping = {
      raw: `${'Received: by x\r\n'.repeat(60)}\r\nhi`,
      envelope: { from: 'a@example.com', to: to[2] },
    }
    const messages = [
      mail(1, { to: to[0] }),
      mail(2, { to }),
      mail(3, { to, requireAllRecipients: true }),
      looping,
      mail(5),
    ]
    const outcomes = await Promise.all(messages.map((message) => client.send(message).catch((error) => error)))
    expect(outcomes).toMatchObject([
      { code: 'SMTP_REPLY', delivery: 'no', transient: false, reply: { enhancedCode: '5.7.1' } },
      { accepted: [to[2]], rejected: [{ transient: false }, { transient: true }] },
      { code: 'SMTP_REPLY', delivery: 'no' },
      { code: 'SMTP_REPLY', delivery: 'no', reply: { code: 554 } },
      { accepted: [to[2]] },
    ])
    expect([postfix.count() - before, (await parsed(outcomes[4])).subject]).toEqual([2, '5'])
  })

  test('nothing is queued after a stream fails, or after the failure that stops sendAll', async () => {
    const before = postfix.count()
    async function* failing() {
      yield pattern(500_000)
      throw new Error('disk error')
    }
    const messages = [mail(1), mail(2, { attachments: [{ content: failing() }] }), mail(3)]
    await expect(sendAll(messages, config({ ...dialect }))).rejects.toMatchObject({ sent: 1, delivery: 'no' })
    await verify(config())
    expect(postfix.count() - before).toBe(1)
  })
})

test('a pool delivers 200 messages, each once', async () => {
  const before = postfix.count()
  await using pool = createPool(config({ maxConnections: 3, maxMessages: 30, retries: 0 }))
  const results = await Promise.all(Array.from({ length: 200 }, (_, index) => pool.send(mail(index))))
  expect([postfix.count() - before, (await parsed(results[137])).subject]).toEqual([200, '137'])
})

test('generated messages keep both DKIM signatures through Postfix', async () => {
  const messages = fc.sample(generated, { seed: 2026, numRuns: 60 })
  const results = await sendAll(messages, config({ dkim: await bothKeys() }))
  expect(results).toHaveLength(60)
  for (const [index, result] of results.entries())
    expect(await verdicts(result), `message ${index}`).toEqual(['pass', 'pass'])
})
