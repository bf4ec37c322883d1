// Puts an inbox on a loopback port, and serves its page on another.
import { AnywireError } from '../../index.ts'
import { createInbox, type Inbox, type InboxConfig, type InboxOptions } from '../../testing.ts'
import type { PageFiles } from '../web/page-files.ts'
import { type Routes, servePage } from '../web/page-server.ts'
import { MailRoutes } from './mail-routes.ts'

export interface InboxServer {
  inbox: Inbox
  /** The page's address. Its fragment holds the token. */
  url: string
  smtpUrl: string
  smtpPort: number
  /** Lets another page's server show the same mail. */
  routes: Routes
  close(): Promise<void>
}

/** So that any program can send with no set-up: no certificate to trust, any login or none, and mistakes are only noted. */
const DEFAULTS: InboxOptions = { encryption: 'none', login: 'any', strict: false, maxKeptSize: 256 * 2 ** 20 }

/** Port 0 picks a free one. */
export async function serveInbox(
  { port, smtpPort, ...options }: InboxOptions & { port: number; smtpPort: number },
  files: PageFiles,
): Promise<InboxServer> {
  const inbox = await createInbox({ ...DEFAULTS, ...options })
  try {
    const { config } = await inbox.listen({ port: smtpPort }).catch((cause: unknown) => {
      if (!(cause instanceof AnywireError)) throw cause
      throw new AnywireError(cause.code, `${cause.message.replace(/\.$/, '')}. Choose another port with --smtp-port.`, {
        cause,
      })
    })
    const smtpUrl = urlOf(config)
    const routes = new MailRoutes(inbox, smtpUrl)
    const page = await servePage({ name: 'inbox', files, index: 'inbox.html', routes }, port)
    return { inbox, url: page.url, smtpUrl, smtpPort: config.port, routes, close: () => inbox.close().then(page.close) }
  } catch (error) {
    await inbox.close()
    throw error
  }
}

/** anywire's client insists on STARTTLS unless the query says otherwise. nodemailer and curl ignore the query. */
function urlOf({ host, port, encryption }: InboxConfig): string {
  if (encryption === 'tls') return `smtps://${host}:${port}`
  return `smtp://${host}:${port}${encryption === 'starttls' ? '' : `?encryption=${encryption}`}`
}
