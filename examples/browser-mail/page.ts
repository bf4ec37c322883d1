import { AnywireError } from 'anywire'
import { type BridgeTransport, bridge } from 'anywire/bridge'
import { send } from 'anywire/smtp'

/** What the backend says of the user who has signed in. */
interface Account {
  user: string
  bridgeUrl: string
  host: string
  port: number
  ca: string
}

let session: { account: Account; transport: BridgeTransport } | undefined

async function post(path: string, body = {}): Promise<string> {
  const response = await fetch(path, { method: 'POST', body: JSON.stringify(body) })
  if (!response.ok) throw new Error(await response.text())
  return response.text()
}

async function signIn(fields: Record<string, string>): Promise<string> {
  const account: Account = JSON.parse(await post('/sign-in', fields))
  // The transport asks for a token when it opens its WebSocket, and again whenever that token has expired.
  session = { account, transport: bridge(account.bridgeUrl, { token: () => post('/token'), linger: 60_000 }) }
  find<HTMLInputElement>('[name=port]').value = String(account.port)
  return `Signed in as ${account.user}.`
}

async function sendMail({ port, password, to, subject, text }: Record<string, string>): Promise<string> {
  if (!session) throw new Error('Sign in first.')
  const { account, transport } = session
  const { user, host, ca } = account
  const { accepted, rejected } = await send(
    { from: `${user}@example.com`, to, subject, text },
    { host, port: Number(port), transport, username: user, password, tls: { ca } },
  )
  return `Sent to ${accepted.join(', ')}.${rejected.length > 0 ? ` The server refused ${rejected.length} more.` : ''}`
}

async function signOut(): Promise<string> {
  await post('/sign-out')
  await session?.transport.close()
  session = undefined
  for (const form of document.forms) form.reset()
  return 'Signed out.'
}

/** Runs what a button does, and shows how it ended. */
async function act(action: () => Promise<string>): Promise<void> {
  const buttons = document.querySelectorAll('button')
  for (const button of buttons) button.disabled = true
  find('output').textContent = 'Working…'
  find('output').textContent = await action().catch((error: Error) =>
    error instanceof AnywireError ? `${error.code}: ${error.message}` : error.message,
  )
  for (const button of buttons) button.disabled = false
  find('#sign-in').hidden = session !== undefined
  find('#mail').hidden = session === undefined
}

function onSubmit(selector: string, action: (fields: Record<string, string>) => Promise<string>): void {
  const form = find<HTMLFormElement>(selector)
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    const fields = Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]))
    void act(() => action(fields))
  })
}

function find<T extends HTMLElement>(selector: string): T {
  const element = document.querySelector<T>(selector)
  if (!element) throw new Error(`The page has no ${selector}.`)
  return element
}

onSubmit('#sign-in', signIn)
onSubmit('#mail', sendMail)
find('#sign-out').addEventListener('click', () => act(signOut))
