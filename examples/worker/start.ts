// `npm start` runs worker.ts in miniflare, and has it send one message to an inbox that is started here on loopback.
// To use your own server instead, set SMTP_HOST, MAIL_FROM and MAIL_TO. You can also set SMTP_PORT, SMTP_USERNAME,
// SMTP_PASSWORD and SMTP_CA.
import { randomUUID } from 'node:crypto'
import { createInbox } from '../../src/testing.ts'
import { startExample } from '../../test/launch/example.ts'

const NAMES = ['SMTP_HOST', 'SMTP_PORT', 'SMTP_USERNAME', 'SMTP_PASSWORD', 'SMTP_CA', 'MAIL_FROM', 'MAIL_TO']

function fromEnvironment(): Record<string, string | undefined> {
  const missing = ['MAIL_FROM', 'MAIL_TO'].filter((name) => !process.env[name])
  if (missing.length > 0) {
    console.error(`SMTP_HOST is set, so set ${missing.join(' and ')} too.`)
    process.exit(2)
  }
  return Object.fromEntries(NAMES.filter((name) => process.env[name]).map((name) => [name, process.env[name]]))
}

const password = randomUUID()
const inbox = process.env.SMTP_HOST ? undefined : await createInbox({ login: 'required', username: 'ada', password })
const settings = inbox
  ? {
      SMTP_HOST: '127.0.0.1',
      SMTP_PORT: String((await inbox.listen()).port),
      SMTP_USERNAME: 'ada',
      SMTP_PASSWORD: password,
      SMTP_CA: inbox.ca,
      MAIL_FROM: 'Shop <shop@example.com>',
      MAIL_TO: 'ada@example.org',
    }
  : fromEnvironment()

const worker = await startExample('worker', { bindings: settings })
try {
  const response = await worker.post()
  const result = await response.json()
  if (response.ok) {
    console.log(`Sent from workerd to ${settings.SMTP_HOST}: ${result.response}`)
    console.log(`TLS ${result.tls.version}, ${result.tls.cipherSuite}, ${result.tls.group}`)
    for (const { address, reply } of result.rejected) console.log(`Refused ${address}: ${reply.code} ${reply.text}`)
    for (const { raw, smtp } of inbox?.messages ?? []) {
      console.log(`\nThe inbox received this, after STARTTLS and a ${smtp.mechanism} login as ${smtp.username}:\n`)
      console.log(new TextDecoder().decode(raw).replaceAll('\r\n', '\n'))
    }
  } else {
    console.error(`${result.code}: ${result.message}`)
    process.exitCode = 1
  }
} finally {
  await worker.close()
  await inbox?.close()
}
