import type { MailStore, QueuedMail } from 'anywire/workers'

/** The bindings of wrangler.jsonc, and the secrets. */
export interface Env {
  MAIL: { send(mail: QueuedMail, options?: { delaySeconds: number }): Promise<unknown> }
  /** Holds mail that is too large for the queue. */
  BUCKET: MailStore
  /** Each customer's settings. */
  ACCOUNTS: Namespace
  /** What became of each of the customers' mails. */
  JOBS: Namespace
  /** Where mail that needs a person's attention is kept. */
  FAILURES: Namespace
  /** The operator's token. */
  API_TOKEN?: string
  /** The service's own server, such as smtps://user:password@smtp.example.com */
  SMTP_URL: string
  SMTP_CA?: string
  MAIL_FROM: string
}

interface Namespace {
  get<Value>(key: string, type: 'json'): Promise<Value | null>
  put(key: string, value: string, options?: { expirationTtl: number }): Promise<void>
}
