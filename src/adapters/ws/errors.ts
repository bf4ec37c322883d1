// Errors as `ws` gives them. Programs match some of its messages and codes, so those are kept.
import { CloseCode } from '../../core/websocket/close-codes.ts'
import { Violation } from '../../core/websocket/violation.ts'
import { toNodeError } from '../node/errors.ts'

const STATE_NAMES = ['CONNECTING', 'OPEN', 'CLOSING', 'CLOSED']

const VIOLATION_CODES: Record<number, string | undefined> = {
  [CloseCode.invalidData]: 'WS_ERR_INVALID_UTF8',
  [CloseCode.tooBig]: 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH',
}

export function notOpen(readyState: number): Error {
  return new Error(`WebSocket is not open: readyState ${readyState} (${STATE_NAMES[readyState]})`)
}

export function closedEarly(): Error {
  return new Error('WebSocket was closed before the connection was established')
}

export function handshakeTimedOut(): Error {
  return new Error('Opening handshake has timed out')
}

/** The 'error' event for the way that an open WebSocket ended. A lost connection has none: it only closes with 1006. */
export function errorAfterOpening(error: unknown): Error | undefined {
  if (!(error instanceof Violation)) return undefined
  const message = error.message.replace('maxMessageSize', 'maxPayload')
  return Object.assign(new Error(message, { cause: error }), { code: VIOLATION_CODES[error.closeCode] ?? error.code })
}

/** Runs a user's listener or callback. What it throws is an uncaught exception, and does not break our own work. */
export function callUser<T>(call: () => T): T | undefined {
  try {
    return call()
  } catch (error) {
    queueMicrotask(() => {
      throw error
    })
    return undefined
  }
}

/** A user's callback for `send`, `ping` or `pong`, as the connection calls it. Node's streams pass `null` for success. */
export function toSendCallback(callback: ((error?: Error | null) => void) | undefined): (error?: unknown) => void {
  return (error) => callUser(() => callback?.(error === undefined ? null : toNodeError(error)))
}
