// The Fetch standard's conventions over an HTTP client: what it takes, what it gives, and how it fails.
import { AnywireError, ignore } from '../../core/errors.ts'
import type { HttpClient } from '../../core/http/client/client.ts'
import { CLIENT_OPTION_NAMES, type ClientOptions } from '../../core/http/client/options.ts'
import type { HttpResponse } from '../../core/http/client/response.ts'
import { type Content, toWebBody } from '../../core/http/content.ts'
import type { HttpRuntime } from '../../core/http/runtime.ts'
import { withProperties } from '../../core/http/with-properties.ts'
import { checkCopyable } from '../../core/options.ts'
import { bodyOf, type StandardInit, toCall } from './arguments.ts'
import { checkIntegrity } from './integrity.ts'

/** The global `fetch`, whose options may also hold `tls`, `proxy` and `transport`. */
export type StandardFetch = typeof fetch & ((input: string | URL | Request, init?: StandardInit) => Promise<Response>)

export function standardFetch(
  createClient: (options: ClientOptions) => HttpClient,
  options: ClientOptions,
  { sharesSockets }: HttpRuntime,
): StandardFetch {
  checkCopyable(options, CLIENT_OPTION_NAMES, 'client options')
  const { http2 = true, maxIdleConnections = sharesSockets ? undefined : 0 } = options
  const client = createClient({ ...options, http2, maxIdleConnections })
  // The global is read now, because the caller may replace it with the function that we return.
  const platformFetch = globalThis.fetch
  return async (input: string | URL | Request, given?: StandardInit | null): Promise<Response> => {
    let signal: AbortSignal | null | undefined
    try {
      const { url, init, lender, integrity } = toCall(input, given ?? {})
      signal = init.signal
      // These touch no network. SDKs fetch "data:," to learn which Response class goes with a fetch.
      if (/^(data|blob):/.test(url)) return await platformFetch(input, given ?? undefined)
      if (lender) init.body = await bodyOf(lender)
      const response = await client.fetch(url, init)
      if (integrity) await checkIntegrity(response, integrity)
      return withStandardErrors(response, signal)
    } catch (error) {
      throw toStandardError(error, signal)
    }
  }
}

/** SDKs know a network error by this very text, and retry it. A mistake in the call must not look like one. */
export function toStandardError(error: unknown, signal: AbortSignal | null | undefined): unknown {
  if (!(error instanceof AnywireError) || (signal?.aborted && error === signal.reason)) return error
  const isMistake = error.code === 'INVALID_ARGUMENT' && error.cause === undefined
  return new TypeError(isMistake ? error.message : 'fetch failed', { cause: error })
}

/** Returns the same response, with a body that fails as the standard says. */
export function withStandardErrors(response: HttpResponse, signal: AbortSignal | null | undefined): Response {
  if (!response.body) return response
  const reader = response.body.getReader()
  const content: Content = {
    async read() {
      try {
        // The standard fails an unread body on an abort, even if all of it has come.
        signal?.throwIfAborted()
        return (await reader.read()).value ?? null
      } catch (error) {
        content.cancel(error)
        throw toStandardError(error, signal)
      }
    },
    cancel: (reason) => void reader.cancel(reason).catch(ignore),
  }
  const { stream, methods } = toWebBody(content)
  const { type, url, redirected, status, statusText, headers, httpVersion, rawHeaders, tls } = response
  // A Response cannot be made with a status above 599. For `encodeBody`, see `toResponse`.
  const init = { status: status > 599 ? 500 : status, statusText, headers, encodeBody: 'manual' }
  const properties = { type, url, redirected, status, headers, httpVersion, rawHeaders, tls, ...methods }
  return withProperties(new Response(stream, init), properties, { trailers: () => response.trailers })
}
