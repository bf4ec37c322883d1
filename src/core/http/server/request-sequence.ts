import { AnywireError, hasCode, ignore, invalid } from '../../errors.ts'
import { encodeLatin1 } from '../../io/bytes.ts'
import { race } from '../../io/deadline.ts'
import { closedError, type Socket } from '../../io/socket.ts'
import type { Field } from '../fields.ts'
import { readRequestHead, requestBegins } from '../http1/head.ts'
import { Refusal } from '../refusal.ts'
import type { HttpRuntime } from '../runtime.ts'
import { WatchedSocket } from '../watched-socket.ts'
import { withTimeoutStatus } from './incoming-body.ts'
import { type Host, IncomingRequest } from './incoming-request.ts'
import type { Limits } from './options.ts'
import { formatResponseHead } from './response-head.ts'

const REFUSAL_FIELDS: Field[] = [
  ['Content-Length', '0'],
  ['Connection', 'close'],
]

/** The server's side of one connection: it reads requests in turn, and keeps or closes it as RFC 9112 §9 says. */
export class RequestSequence implements Host {
  readonly wire: WatchedSocket
  readonly limits: Limits
  readonly runtime: HttpRuntime
  closing = false
  #current: IncomingRequest | undefined
  #phase: 'serving' | 'draining' | 'idle' | 'head' = 'serving'
  #ending: Promise<void> | undefined

  constructor(socket: Socket, limits: Limits, runtime: HttpRuntime) {
    this.wire = new WatchedSocket(socket)
    this.wire.writeTimeout = limits.bodyTimeout
    this.limits = limits
    this.runtime = runtime
  }

  async receiveHead(): Promise<IncomingRequest | null> {
    // The request itself is not kept in a variable, which would hold it in memory until the next one comes.
    const previous = this.#current?.state
    if (this.#phase !== 'serving') throw invalid('receiveHead() is already waiting. Await each call first.')
    if (previous === 'upgraded') return null
    if (!this.#ending && (previous === 'unanswered' || previous === 'responding')) {
      throw invalid('Complete the response to the last request before receiving another.')
    }
    try {
      return (await this.#finishPrevious()) && (await this.#awaitRequest()) ? await this.#readRequest() : null
    } finally {
      this.#phase = 'serving'
    }
  }

  /** Makes the request in progress the last one, and closes at once if there is none. */
  closeWhenIdle(): void {
    this.closing = true
    if (this.#phase === 'idle') void this.close()
  }

  async close(): Promise<void> {
    const request = this.#current
    if (request?.state === 'upgraded') return
    if (request?.state === 'responding') this.wire.fail(closedError())
    this.#ending ??= request?.state === 'complete' && !request.rawBody.done ? this.wire.linger() : this.wire.close()
    await this.#ending
  }

  refuse(error: unknown): Promise<void> {
    if (this.#ending) return this.#ending
    const status = Refusal.statusOf(error)
    if (status) this.wire.write(encodeLatin1(formatResponseHead(status, REFUSAL_FIELDS))).catch(ignore)
    else this.wire.fail(error)
    this.#ending = this.wire.linger(error)
    return this.#ending
  }

  /** Returns whether the connection can carry another request, and closes it otherwise. */
  async #finishPrevious(): Promise<boolean> {
    const previous = this.#current
    this.#phase = 'draining'
    // The body is read even if the connection is about to close. The handler may still want it, and some clients read
    // the response only after they have sent everything.
    const clear = !previous || previous.rawBody.done || (!this.#ending && (await previous.drain()))
    if (!clear || this.closing || previous?.keepAlive === false || previous?.state === 'failed') {
      this.#ending ??= clear && this.wire.quiet ? this.wire.close() : this.wire.linger(leftUnread())
    }
    if (!this.#ending) return true
    await this.#ending
    return false
  }

  /** Waits for the first byte. Between requests, a timeout or a broken connection is a normal end and no error. */
  async #awaitRequest(): Promise<boolean> {
    const { wire, limits } = this
    const timeout = this.#current ? limits.idleTimeout : limits.headTimeout
    const isFirst = !this.#current
    this.#current = undefined
    if (isFirst) wire.watch(() => this.#current?.noticeDisconnect())
    // Two bytes may be only the CRLF that some clients send after a body.
    if (wire.reader.buffered > 2) return true
    this.#phase = 'idle'
    try {
      // `closeWhenIdle` may have been called just after the last request, before this connection counted as idle.
      const waiting = !this.closing && race(requestBegins(wire.reader), { timeout }, 'waiting for a request', ignore)
      if (await waiting) return true
    } catch (error) {
      if (!hasCode(error, 'TIMEOUT', 'CLOSED', 'TLS_TRUNCATED')) {
        await this.refuse(error)
        throw error
      }
    }
    await this.close()
    return false
  }

  async #readRequest(): Promise<IncomingRequest | null> {
    const { headTimeout: timeout, maxHeadSize } = this.limits
    this.#phase = 'head'
    try {
      const reading = readRequestHead(this.wire.reader, maxHeadSize)
      const head = await race(reading, { timeout }, 'waiting for the request head', ignore).catch(withTimeoutStatus)
      if (head) this.#current = new IncomingRequest(this, head)
      else await this.close()
      return this.#current ?? null
    } catch (error) {
      if (this.#ending) return null
      await this.refuse(error)
      throw error
    }
  }
}

function leftUnread(): AnywireError {
  return new AnywireError('CLOSED', 'The connection was closed after the response. Read the body before responding.')
}
