import type { TlsInfo } from '../../tls/info.ts'
import { isCredential } from '../credentials.ts'
import type { Field } from '../fields.ts'
import type { Answer, AnswerHead, HttpVersion } from './answer.ts'

/**
 * One step of a `fetch`. The first is `start`, and the last is `end` or `failure`. Between them, each hop gives a
 * `connection`, a `request` and one `response` for each head, 1xx included. Later versions may add types and fields.
 *
 * Headers are as on the wire, except that the values of credentials are hidden, as they are in a URL's query.
 * A `request` has a `version` only in HTTP/2, and its headers then begin with the pseudo-headers.
 */
export type HttpTraceEvent = HttpStep & {
  /** The same for all the events of one `fetch`, redirects included, and different for any other. */
  id: number
  /** Milliseconds since the `start` event. */
  time: number
  /** The URL of the current hop. */
  url: string
}

type HttpStep =
  | { type: 'start'; method: string }
  | { type: 'connection'; reused: boolean; tls: TlsInfo | undefined }
  | { type: 'request'; method: string; target: string; headers: Field[]; version?: '2' }
  | { type: 'response'; version: HttpVersion; status: number; statusText: string; headers: Field[] }
  | { type: 'redirect'; status: number; location: string }
  | {
      type: 'end' /** Whether the caller cancelled or dropped the body before all of it had come. */
      cancelled: boolean
    }
  | { type: 'failure' /** An AnywireError, or the reason of the signal that aborted. */; error: unknown }

const HIDDEN = '[hidden]'

let lastId = 0

/** Turns the steps of one `fetch` into events. If the callback throws, the request fails with that error. */
export class Tracer {
  readonly #callback: (event: HttpTraceEvent) => void
  readonly #id = ++lastId
  readonly #startedAt = performance.now()
  #url: string

  constructor(callback: (event: HttpTraceEvent) => void, url: URL) {
    this.#callback = callback
    this.#url = hideInUrl(url.href)
  }

  start(method: string): void {
    this.#emit({ type: 'start', method })
  }

  connection(reused: boolean, tls: TlsInfo | undefined): void {
    this.#emit({ type: 'connection', reused, tls })
  }

  request({ method, target, fields }: { method: string; target: string; fields: Field[] }, version?: '2'): void {
    const headers = hideFields(fields)
    this.#emit({ type: 'request', method, target: hideInUrl(target), headers, ...(version && { version }) })
  }

  response({ version, status, statusText, fields }: AnswerHead): void {
    this.#emit({ type: 'response', version, status, statusText, headers: hideFields(fields) })
  }

  redirect(status: number, to: URL): void {
    const location = hideInUrl(to.href)
    this.#emit({ type: 'redirect', status, location })
    this.#url = location
  }

  failure(error: unknown): void {
    this.#emitLast({ type: 'failure', error })
  }

  /** Gives the last event when the exchange of the final hop ends. An upload that a complete response cuts short is no failure. */
  endWith({ lifetime, trailers }: Answer): void {
    lifetime.onEnd((breakage) => {
      if (!breakage || trailers()) this.#emitLast({ type: 'end', cancelled: false })
      else if (breakage.cancelled) this.#emitLast({ type: 'end', cancelled: true })
      else this.failure(breakage.reason)
    })
  }

  #emit(step: HttpStep): void {
    const callback = this.#callback
    callback({ ...step, url: this.#url, id: this.#id, time: performance.now() - this.#startedAt })
  }

  #emitLast(step: HttpStep): void {
    try {
      this.#emit(step)
    } catch {
      // The request is over, so there is nothing left that the callback's error could fail.
    }
  }
}

function hideFields(fields: readonly Field[]): Field[] {
  return fields.map(([name, value]) => {
    if (isCredential(name)) return [name, HIDDEN]
    return [name, /^(location|referer|:path)$/i.test(name) ? hideInUrl(value) : value]
  })
}

function hideInUrl(url: string): string {
  return url
    .replace(/^([a-z]*:?\/\/)[^/?#]*@/i, `$1${HIDDEN}@`)
    .replace(/([?&#])([^?&#=]*)=[^&#]*/g, (parameter, separator: string, name: string) =>
      isCredential(name) || /^(key|code|sig)$/i.test(name) ? `${separator}${name}=${HIDDEN}` : parameter,
    )
}
