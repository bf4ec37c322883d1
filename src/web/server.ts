// The page's calls to the server that it came from.
import { type BridgeTransport, bridge } from '../bridge.ts'
import { fragmentValue } from './fragment.ts'
import type { ReceivedMail, Settings } from './settings.ts'

const TIMEOUT = 30_000

export function loadSettings(): Promise<Settings> {
  return get('/settings')
}

export function loadReceivedMail(messageId: string): Promise<ReceivedMail> {
  return get(`/inbox?${new URLSearchParams({ id: messageId })}`)
}

export function openBridge(): BridgeTransport {
  return bridge('/bridge/', { token })
}

async function get<Result>(path: string): Promise<Result> {
  const headers = { authorization: `Bearer ${encodeURIComponent(await token())}` }
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(TIMEOUT) })
  if (response.ok) return response.json()
  if (response.status !== 403) throw new Error(await response.text())
  throw new Error('Open the whole address that the terminal shows, with its #token=… part. Each start makes a new one.')
}

async function token(): Promise<string> {
  return fragmentValue('token') ?? ''
}
