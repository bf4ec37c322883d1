import { AnywireError, type ErrorDetails, hasCode, wordingOf } from '../errors.ts'
import { say, type Wording } from '../wording.ts'
import { isTransient } from './dialogue/reply.ts'

/** Returns a copy of `error` with more details. One broken connection can fail several sends, each in its own way. */
export function amend(error: unknown, details: ErrorDetails, hint: Wording | string = ''): AnywireError {
  const message = say`${wordingOf(error)} ${hint}`
  if (!(error instanceof AnywireError))
    return new AnywireError('INVALID_ARGUMENT', message, { cause: error, ...details })
  const { name, code, cause, ...known } = error
  return new AnywireError(code, message, { cause, ...known, ...details })
}

/** Returns what a failed send rejects with: the reason of its abort, or an error with `delivery` and `transient`. */
export function sendFailure(error: unknown, signal?: AbortSignal): unknown {
  return signal?.aborted && error === signal.reason ? error : asSendError(error)
}

/** Adds `delivery` and `transient`. An error that has no `delivery` yet came before the end of the content went out. */
export function asSendError(error: unknown): AnywireError {
  if (error instanceof AnywireError && error.delivery) return error
  return amend(error, { delivery: 'no', transient: mayPass(error) })
}

/**
 * Returns a copy of an error that is fit to be kept for long. In V8 a stack holds on to the function of every frame, and
 * through their closures to the message that was being sent, so the copy has no frames.
 */
export function withoutStack(error: AnywireError): AnywireError {
  const limit: unknown = Reflect.get(Error, 'stackTraceLimit')
  if (limit === undefined) return error
  const cause = error.cause instanceof AnywireError ? withoutStack(error.cause) : error.cause
  Reflect.set(Error, 'stackTraceLimit', 0)
  const copy = amend(error, { cause })
  Reflect.set(Error, 'stackTraceLimit', limit)
  return copy
}

/** Runs checks, and reports their failure as that of a send. */
export function checked<T>(check: () => T): T {
  try {
    return check()
  } catch (error) {
    throw asSendError(error)
  }
}

/** The failure of a send whose content has all gone out. */
export function unknownDelivery(error: unknown): AnywireError {
  const hint = 'The whole message had been sent, so it may or may not be delivered.'
  return amend(error, { delivery: 'unknown', transient: false }, hint)
}

/** The failure of a message that comes after the one at which `sendAll` stopped. */
export function notSent(cause?: unknown): AnywireError {
  return new AnywireError('CLOSED', 'Not sent, because an earlier message failed.', { cause })
}

/** Whether the same step may succeed later. */
export function mayPass(error: unknown): boolean {
  if (!(error instanceof AnywireError)) return false
  if (error.transient !== undefined) return error.transient
  return error.reply ? isTransient(error.reply) : hasCode(error, 'CONNECT_FAILED', 'TIMEOUT', 'CLOSED', 'TLS_TRUNCATED')
}
