// A mail service for several customers, each with a mail server of their own. It answers at once, and leaves the sending
// to one queue, which outlives any request or machine. `npm run start:queue` runs it on this machine.
//
// With the API_TOKEN secret as a bearer token:
//   PUT  /accounts/NAME            { from, host, port, username, password, ca, dkim, perSecond } gives { key }
//   POST /                         { to, subject, text } sends mail of the service's own
// With a customer's key as a bearer token:
//   POST /accounts/NAME/mail       { to, subject, text } gives { job, messageId }
//   POST /accounts/NAME/mail?to=…&subject=…&text=…&filename=…   does the same, with the body as an attachment
//   GET  /accounts/NAME/mail/JOB   gives { state }
import { env } from 'cloudflare:workers'
import { AnywireError } from 'anywire'
import { type SmtpMessage, warmUp } from 'anywire/smtp'
import { type QueuedMailOptions, queueConsumer, queuedMail } from 'anywire/workers'
import { configOf, findAccount, hashOf, saveAccount } from './accounts.ts'
import type { Env } from './env.ts'

const ROUTE = /^\/accounts\/(?<name>[\w-]{1,64})(?<mail>\/mail(?:\/(?<job>[\w-]{1,64}))?)?$/
const WEEK = 7 * 86_400

// Cloudflare does not charge start-up to a request, so the first one is spared this work.
await warmUp({ ca: env.SMTP_CA })

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    try {
      return await route(request, env)
    } catch (error) {
      if (!(error instanceof AnywireError || error instanceof SyntaxError)) throw error
      const status = error instanceof AnywireError && error.transient ? 503 : 400
      return Response.json({ message: error.message }, { status })
    }
  },

  queue: queueConsumer<Env>({
    async config(env, name) {
      if (name === undefined) return { url: env.SMTP_URL, tls: { ca: env.SMTP_CA } }
      const account = await findAccount(env, name)
      if (!account) throw new Error(`There is no account "${name}".`)
      return configOf(account)
    },
    store: (env) => env.BUCKET,
    // One more than max_retries in wrangler.jsonc. Waits of 2, 4, 8… seconds add up to nine hours.
    maxAttempts: 15,
    retryDelaySeconds: 2,
    // After that the mail waits in mail-dead-letters.
    deadLetter: true,
    // For each account that has no limit of its own. With max_concurrency at 1, it holds for the whole queue.
    rateLimit: { recipients: 14 },
    async onSent({ response, rejected, unknown }, env, { body }) {
      // Otherwise onFailure is called next.
      if (rejected.length === 0 && !unknown) await recordJob(env, body, { state: 'sent', response })
    },
    async onFailure(failure, env) {
      const { outcome, error, message, unsent } = failure
      const record = { outcome, reason: error.message, mail: message.body, unsentTo: unsent?.envelope.to }
      try {
        // Some recipients have this mail, so only the others go round again.
        if (unsent) await env.MAIL.send(unsent, { delaySeconds: 60 })
      } finally {
        // If the queue did not take them, this is the only trace of them.
        await env.FAILURES.put(message.id, JSON.stringify(record))
      }
      await recordJob(env, failure, { state: outcome, reason: error.message })
    },
  }),
}

async function route(request: Request, env: Env): Promise<Response> {
  const { method } = request
  const { pathname } = new URL(request.url)
  const { name, mail, job } = ROUTE.exec(pathname)?.groups ?? {}
  const keyHash = await hashOf(request.headers.get('authorization')?.replace(/^Bearer /, '') ?? '')
  if (name && mail) {
    const account = await findAccount(env, name)
    if (account?.keyHash !== keyHash)
      return new Response("Send the account's key as a bearer token.\n", { status: 401 })
    if (method === 'POST' && !job)
      return enqueue(request, env, account.from, { account: name, data: crypto.randomUUID() })
    if (method === 'GET' && job)
      return Response.json((await env.JOBS.get(`${name}/${job}`, 'json')) ?? { state: 'waiting' })
  } else {
    if (!env.API_TOKEN || keyHash !== (await hashOf(env.API_TOKEN))) {
      return new Response('Send the API_TOKEN secret as a bearer token.\n', { status: 401 })
    }
    if (method === 'PUT' && name) return Response.json(await saveAccount(env, name, { ...(await request.json()) }))
    if (method === 'POST' && !pathname.startsWith('/accounts')) return enqueue(request, env, env.MAIL_FROM, {})
  }
  return new Response('There is no such route.\n', { status: 404 })
}

async function enqueue(request: Request, env: Env, from: string, labels: QueuedMailOptions): Promise<Response> {
  const mail = await queuedMail({ ...(await readMessage(request)), from }, { ...labels, store: env.BUCKET })
  await env.MAIL.send(mail)
  return Response.json({ job: mail.data, messageId: mail.messageId }, { status: 202 })
}

/** An attachment goes from the request to the bucket as a stream, so it is never in memory as a whole. */
async function readMessage(request: Request): Promise<SmtpMessage> {
  const { filename, ...query } = Object.fromEntries(new URL(request.url).searchParams)
  const { to, subject, text } = filename ? query : ((await request.json()) ?? {})
  return { to, subject, text, attachments: filename ? [{ filename, content: request.body ?? '' }] : [] }
}

async function recordJob(env: Env, { account, data }: QueuedMailOptions, status: object): Promise<void> {
  if (account) await env.JOBS.put(`${account}/${data}`, JSON.stringify(status), { expirationTtl: WEEK })
}
