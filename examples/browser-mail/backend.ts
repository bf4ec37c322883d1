// The application's side: it signs users in, and hands each one short-lived grants for their own mail server.
import { randomUUID } from 'node:crypto'
import { type Secret, signGrant } from '../../src/bridge-server.ts'

export interface Account {
  host: string
  port: number
  ca: string
}

export interface BackendOptions {
  /** Stands in for your own way of signing users in. */
  checkPassword(user: string, password: string): Account | undefined
  /** The bridge has this secret too. */
  secret: Secret
  bridgeUrl: string
  onSignOut(user: string): void
}

/** A stolen token is of use for no longer than this. The page renews its own without the user noticing. */
const GRANT_LIFETIME = 60_000

/** Returns the handler for the page's POST requests. */
export function createBackend({ checkPassword, secret, bridgeUrl, onSignOut }: BackendOptions) {
  const sessions = new Map<string, { user: string; account: Account }>()

  async function signIn(request: Request): Promise<Response> {
    const { user, password } = await request.json()
    const account = checkPassword(user, password)
    if (!account) return new Response('The user or the password is wrong.', { status: 401 })
    const id = randomUUID()
    sessions.set(id, { user, account })
    // Over HTTPS, add Secure.
    return Response.json(
      { user, bridgeUrl, ...account },
      { headers: { 'set-cookie': `session=${id}; HttpOnly; SameSite=Strict` } },
    )
  }

  return async (request: Request): Promise<Response> => {
    const { pathname } = new URL(request.url)
    if (pathname === '/sign-in') return signIn(request)
    const id = /(?:^|; )session=([\w-]+)/.exec(request.headers.get('cookie') ?? '')?.[1] ?? ''
    const session = sessions.get(id)
    if (!session) return new Response('You are signed out. Reload the page.', { status: 401 })
    const { user, account } = session
    if (pathname === '/token') {
      const allow = [`${account.host}:${account.port}`]
      return new Response(await signGrant({ user, allow, expires: Date.now() + GRANT_LIFETIME, maxStreams: 4 }, secret))
    }
    if (pathname !== '/sign-out') return new Response('Not found.', { status: 404 })
    sessions.delete(id)
    onSignOut(user)
    return new Response()
  }
}
