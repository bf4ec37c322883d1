// A pool of SMTP connections, kept in a Durable Object. A Worker's requests cannot share a socket, but the requests to
// one Durable Object can. So mail after the first needs no new handshake or login, and one rate limit covers it all.
import { AnywireError } from 'anywire'
import { createPool, type SmtpPool } from 'anywire/smtp'

interface Env {
  MAILER: { getByName(name: string): { fetch(request: Request): Promise<Response> } }
  SMTP_URL: string
  /** A private CA, as PEM. Without it the server's certificate must lead to one of Mozilla's roots. */
  SMTP_CA?: string
  MAIL_FROM: string
  /** Callers send this as a bearer token, so that strangers cannot send mail from a deployed Worker. */
  API_TOKEN?: string
}

export class Mailer {
  readonly #pool: SmtpPool
  readonly #from: string

  constructor(_state: unknown, env: Env) {
    // An open connection keeps the object in memory, and so is charged for until `idleTimeout` closes it.
    const limits = { maxConnections: 2, idleTimeout: 30_000, rateLimit: { messages: 100 } }
    this.#pool = createPool({ url: env.SMTP_URL, tls: { ca: env.SMTP_CA }, ...limits })
    this.#from = env.MAIL_FROM
  }

  async fetch(request: Request): Promise<Response> {
    if (request.method !== 'POST') return Response.json(this.#pool.stats())
    const { to, subject, text } = (await request.json().catch(() => null)) ?? {}
    try {
      // The pool is only in memory, so the caller gets no answer until the server has accepted the mail.
      const { messageId, accepted, rejected } = await this.#pool.send({ from: this.#from, to, subject, text })
      return Response.json({ messageId, accepted, rejected })
    } catch (error) {
      if (!(error instanceof AnywireError)) throw error
      const { code, message, delivery, transient, fault } = error
      return Response.json({ code, message, delivery, transient, fault }, { status: fault ? 502 : 400 })
    }
  }
}

export default {
  /** POST `{ to, subject, text }` sends a mail. GET gives the pool's counts. */
  async fetch(request: Request, env: Env): Promise<Response> {
    if (!env.API_TOKEN || request.headers.get('authorization') !== `Bearer ${env.API_TOKEN}`) {
      return new Response('Send the API_TOKEN secret as a bearer token.\n', { status: 401 })
    }
    return env.MAILER.getByName('mail').fetch(request)
  },
}
