// npm run test:live: checks your own SMTP account and your deployed Worker, and prints a report to attach to a bug.
// It dials only the host and the URL that its variables name.
import { readFileSync } from 'node:fs'
import { arch, platform } from 'node:os'
import { fetch } from '../../src/http.ts'
import { send, verify } from '../../src/smtp.ts'

const USAGE = `Set the variables of one check, or of both. Each check sends one real mail.

Your SMTP account, from this machine:
  SMTP_HOST, MAIL_FROM, MAIL_TO    and, where needed, SMTP_PORT (587), SMTP_USERNAME, SMTP_PASSWORD, SMTP_CA (PEM)
examples/worker, once you have deployed it:
  WORKER_URL, WORKER_TOKEN         the token is the Worker's API_TOKEN`

const { env } = process
const wanted = { SMTP_HOST: ['MAIL_FROM', 'MAIL_TO'], WORKER_URL: ['WORKER_TOKEN'] }
const missing = Object.entries(wanted).flatMap(([name, others]) => (env[name] ? others.filter((o) => !env[o]) : []))
if (missing.length > 0 || !(env.SMTP_HOST || env.WORKER_URL)) {
  console.error(missing.length > 0 ? `Set ${missing.join(' and ')} too.` : USAGE)
  process.exit(2)
}

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
console.log(`anywire ${version}, Node ${process.versions.node}, ${platform()} ${arch()}, ${new Date().toISOString()}`)
if (env.SMTP_HOST) await checkAccount()
if (env.WORKER_URL) await check('A mail from the Worker', callWorker)
console.log('Passwords, tokens, user names and mail addresses are left out. Host names are not.')

async function checkAccount() {
  const config = {
    host: env.SMTP_HOST,
    port: Number(env.SMTP_PORT || 587),
    username: env.SMTP_USERNAME,
    password: env.SMTP_PASSWORD,
    tls: { ca: env.SMTP_CA || undefined },
  }
  const connected = await check(`Connecting to ${config.host}:${config.port}`, async () => {
    const { tls, authenticated, extensions } = await verify(config)
    return [describeTls(tls), authenticated ? 'logged in' : 'no login', `offered: ${JSON.stringify(extensions)}`]
  })
  // A second try with a wrong password could lock the account.
  if (!connected) return
  await check('A mail from this machine', async () => {
    const message = { from: env.MAIL_FROM, to: env.MAIL_TO, subject: 'A test of anywire', text: 'It works.' }
    return describeResult(await send(message, config))
  })
}

async function callWorker() {
  const url = new URL(env.WORKER_URL)
  if (url.protocol !== 'https:' && !['127.0.0.1', 'localhost', '[::1]'].includes(url.hostname)) {
    throw new Error('WORKER_URL must start with https://, because the token is sent to it.')
  }
  const headers = { authorization: `Bearer ${env.WORKER_TOKEN}` }
  const response = await fetch(url, {
    method: 'POST',
    headers,
    redirect: 'manual',
    signal: AbortSignal.timeout(90_000),
  })
  const place = `${url.host} answered ${response.status}, cf-ray ${response.headers.get('cf-ray') ?? 'none'}`
  const text = await response.text()
  if (!response.headers.get('content-type')?.includes('json')) throw new Error(`${place}: ${text.slice(0, 300)}`)
  const body = JSON.parse(text)
  if (!response.ok) throw { ...body, message: `${place}: ${body.message}` }
  return [place, describeTls(body.tls), ...describeResult(body)]
}

/** Runs one step, prints its lines, and says whether it passed. */
async function check(title, step) {
  const start = performance.now()
  const { passed, lines } = await step().then(
    (lines) => ({ passed: true, lines }),
    (error) => ({ passed: false, lines: describeFailure(error) }),
  )
  console.log(`${passed ? 'ok' : 'FAILED'}: ${title} (${Math.round(performance.now() - start)} ms)`)
  for (const line of lines) console.log(`    ${shareable(line)}`)
  if (!passed) process.exitCode = 1
  return passed
}

function describeTls(tls) {
  return tls ? `TLS ${tls.version}, ${tls.cipherSuite}, ${tls.group}` : 'no TLS'
}

function describeResult({ response, rejected }) {
  if (rejected.length === 0) return [response]
  throw new Error(`Some recipients were refused: ${rejected.map(({ reply }) => `${reply.code} ${reply.text}`)}`)
}

function describeFailure(error) {
  const facts = ['code', 'alert', 'command', 'fault', 'delivery', 'transient'].filter(
    (name) => error[name] !== undefined,
  )
  return [error.message, facts.map((name) => `${name}: ${error[name]}`).join(', ')].filter(Boolean)
}

/** Takes out what is private, and whatever could act on a terminal. */
function shareable(line) {
  const secrets = [env.SMTP_PASSWORD, env.WORKER_TOKEN, env.SMTP_USERNAME].filter(Boolean)
  return secrets
    .reduce((text, secret) => text.replaceAll(secret, '[hidden]'), line.replace(/[^\s<>"]+@[\w.-]+/g, '[address]'))
    .replace(/[\p{Cc}\p{Bidi_Control}]+/gu, ' ')
}
