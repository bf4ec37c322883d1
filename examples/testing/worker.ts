// A Worker that mails a welcome to whoever signs up. worker.test.ts checks that mail without any network.
import { AnywireError } from 'anywire'
import { type SmtpConfig, send } from 'anywire/smtp'

interface Env {
  /** In production, a secret such as smtps://user:password@smtp.example.com. A test gives its inbox's config. */
  SMTP: string | SmtpConfig
}

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    if (request.method !== 'POST') return new Response('POST an address here.', { status: 405 })
    // As an object, the text can only be one address. A real service would also limit who may call this.
    const to = { address: await request.text() }
    try {
      await send({ from: 'Shop <shop@example.com>', to, subject: 'Welcome', text: 'Thanks for signing up.' }, env.SMTP)
      return new Response('Check your mail.')
    } catch (error) {
      if (!(error instanceof AnywireError)) throw error
      if (error.fault === 'recipient' && !error.transient) return new Response('No such address.', { status: 422 })
      if (error.delivery === 'unknown') return new Response('The mail may have been sent.', { status: 202 })
      return new Response('The mail could not be sent.', { status: 502 })
    }
  },
}
