// `npm start`: runs worker.ts in miniflare and has it send one message. It goes to an inbox that is started here on
// loopback, or with SMTP_HOST, MAIL_FROM and MAIL_TO (and SMTP_PORT, SMTP_USERNAME, SMTP_PASSWORD, SMTP_CA) to your server.
import { randomUUID } from 'node:crypto'
import { startExample } from '../../test/launch/example.ts'
import { start as startInbox } from '../../test/peers/inbox.ts'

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
const inbox = process.env.SMTP_HOST ? undefined : await startInbox({ password, authOptional: false })
const settings = inbox
  ? {
      SMTP_HOST: '127.0.0.1',
      SMTP_PORT: String(inbox.port),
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
    for (const { raw, user } of inbox?.messages() ?? []) {
      console.log(`\nThe inbox received this, after STARTTLS and a ${inbox?.logins()[0]} login as ${user}:\n`)
      console.log(raw.replaceAll('\r\n', '\n'))
    }
  } else {
    console.error(`${result.code}: ${result.message}`)
    process.exitCode = 1
  }
} finally {
  await worker.close()
  inbox?.close()
}
