// Requests for nodemailer's `href` and for OAuth tokens. By default they use the runtime's own fetch, because on Workers
// that reaches sites which sockets cannot.
import { AnywireError, ignore } from '../core/errors.ts'
import { concat } from '../core/io/bytes.ts'
import { race, type WaitOptions } from '../core/io/deadline.ts'
import { parseIp } from '../core/io/host.ts'

/** The runtime's `fetch`, or another such as `createFetch()` gives. */
export type Fetch = (url: string, init: DownloadInit) => Promise<Pick<Response, 'status' | 'headers' | 'body'>>

interface DownloadInit {
  method?: string
  headers?: [string, string][]
  body?: URLSearchParams
  redirect?: 'manual' | 'follow'
  signal?: AbortSignal
}

export interface Downloaded {
  readonly status: number
  readonly headers: Headers
  readonly body: Uint8Array
}

/** Makes a request, and reads at most `limit` bytes of its response, all within `wait`. */
export function download(
  url: URL,
  init: DownloadInit,
  limit: number,
  { fetch = globalThis.fetch, ...wait }: WaitOptions & { fetch?: Fetch | undefined },
): Promise<Downloaded> {
  const controller = new AbortController()
  const read = async (): Promise<Downloaded> => {
    const response = await fetch(url.href, { ...init, signal: controller.signal })
    const reader = response.body?.getReader()
    const chunks: Uint8Array[] = []
    let size = 0
    for (let step = await reader?.read(); step && !step.done; step = await reader?.read()) {
      size += step.value.length
      if (size > limit) {
        reader?.cancel().catch(ignore)
        throw new AnywireError('LIMIT', `The response is over the limit of ${limit} bytes.`)
      }
      chunks.push(step.value)
    }
    return { status: response.status, headers: response.headers, body: concat(chunks) }
  }
  return race(read().catch(withoutSecrets), wait, 'waiting for the response', () => controller.abort())
}

/** A runtime's error may quote the URL or a header, token and all. So only its code or its name is passed on. */
function withoutSecrets(error: unknown): never {
  if (error instanceof AnywireError) throw error
  const [outer, inner] = [Object(error), Object(Object(error).cause)]
  const kind = [inner.code, outer.code, outer.name].find((word) => typeof word === 'string')
  throw new AnywireError('CONNECT_FAILED', `The runtime's fetch failed (${kind}).`)
}

/** Returns headers or form fields as text, and leaves out those that are unset. */
export function entriesAsText(fields: Readonly<Record<string, unknown>> | undefined): [string, string][] {
  return Object.entries(fields ?? {}).flatMap(([name, value]) =>
    value === undefined || value === null ? [] : [[name, String(value)]],
  )
}

/** Whether what is sent to `host` stays on this machine. Other names may resolve to it, but nothing promises that. */
export function isLoopback(host: string): boolean {
  const ip = parseIp(host.replace(/^\[(.*)\]$/, '$1'))
  if (!ip) return /^localhost\.?$/i.test(host)
  return ip.length === 4 ? ip[0] === 127 : ip.every((byte, index) => byte === (index === 15 ? 1 : 0))
}
