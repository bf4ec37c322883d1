// The page's calls to the server that it came from.
import { type BridgeTransport, bridge } from '../bridge.ts'
import { fragmentValue } from './fragment.ts'
import type { ReceivedMail, Settings } from './settings.ts'

const TIMEOUT = 30_000
const RESTARTED = {
  title: 'The workbench has been restarted',
  text: 'Open the new address that the terminal shows. Each start makes a new one.',
}
const STOPPED = {
  title: 'The workbench has stopped',
  text: 'Start it again. Open the new address that the terminal then shows.',
}

export function loadSettings(): Promise<Settings> {
  return get('/settings')
}

export function loadReceivedMail(messageId: string): Promise<ReceivedMail> {
  return get(`/inbox?${new URLSearchParams({ id: messageId })}`)
}

export function openBridge(): BridgeTransport {
  return bridge('/bridge/', { token })
}

/** Says why the page's own server no longer serves it, if that is so. */
export function serverProblem(): Promise<{ title: string; text: string } | undefined> {
  return request('/settings').then(
    ({ status }) => (status === 403 ? RESTARTED : undefined),
    () => STOPPED,
  )
}

async function get<Result>(path: string): Promise<Result> {
  const response = await request(path)
  if (response.ok) return response.json()
  if (response.status !== 403) throw new Error(await response.text())
  throw new Error('Open the whole address that the terminal shows, with its #token=… part. Each start makes a new one.')
}

async function request(path: string): Promise<Response> {
  const headers = { authorization: `Bearer ${encodeURIComponent(await token())}` }
  return fetch(path, { headers, signal: AbortSignal.timeout(TIMEOUT) })
}

async function token(): Promise<string> {
  return fragmentValue('token') ?? ''
}
