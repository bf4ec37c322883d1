// A page's calls to the server that it came from.
import { fragmentValue } from './fragment.ts'

const TIMEOUT = 30_000

export function token(): string {
  return fragmentValue('token') ?? ''
}

/** Makes a request with the token, and rejects with the server's own words unless it succeeds. */
export async function call(path: string, method = 'GET'): Promise<Response> {
  const response = await request(path, method)
  if (response.ok) return response
  if (response.status !== 403) throw new Error(await response.text())
  throw new Error('Open the whole address that the terminal shows, with its #token=… part. Each start makes a new one.')
}

/** Says why the server no longer serves this page, if that is so. `name` is what the page is called. */
export function serverProblem(name: string): Promise<{ title: string; text: string } | undefined> {
  const restarted = {
    title: `The ${name} has been restarted`,
    text: 'Open the new address that the terminal shows. Each start makes a new one.',
  }
  const stopped = {
    title: `The ${name} has stopped`,
    text: 'Start it again. Open the new address that the terminal then shows.',
  }
  return request('/alive', 'GET').then(
    ({ status }) => (status === 403 ? restarted : undefined),
    () => stopped,
  )
}

function request(path: string, method: string): Promise<Response> {
  const headers = { authorization: `Bearer ${encodeURIComponent(token())}` }
  return fetch(path, { method, headers, signal: AbortSignal.timeout(TIMEOUT) })
}
