// The ways in which the relay ends a WebSocket or refuses a socket: a code for the client, and words for the operator.
import { CloseCode } from '../../../core/websocket/close-codes.ts'
import { CloseReason, REFUSAL_BASE } from '../packets.ts'
import type { ChannelEnd } from '../websocket-channel.ts'
import type { BridgeReason, Explanation } from './events.ts'

/** An explanation with its code: a WebSocket's close code, or for a socket a Wisp reason. */
export type Coded = Explanation & { code: number }

export const NORMAL: Coded = { code: CloseCode.normal, reason: 'normal', message: 'The WebSocket was closed.' }
export const IDLE: Coded = { code: CloseCode.normal, reason: 'idle', message: 'The connection was idle.' }
export const SHUTDOWN: Coded = { code: CloseCode.goingAway, reason: 'shutdown', message: 'The bridge is closing.' }
export const EXPIRED: Coded = { code: REFUSAL_BASE + 401, reason: 'expired', message: 'The grant has expired.' }
export const DISCONNECTED: Coded = {
  code: REFUSAL_BASE + 403,
  reason: 'disconnected',
  message: 'The user was disconnected.',
}

export function throttled(reason: BridgeReason, message: string): Coded {
  return { code: CloseReason.throttled, reason, message }
}

/** The client's own words are left out, so that it cannot write into the operator's log. */
export function explainEnd({ code, error }: ChannelEnd): Coded {
  const isAny = (...codes: number[]): boolean => codes.includes(code)
  if (error) return { code, reason: 'protocol', message: error.message }
  if (isAny(CloseCode.normal, CloseCode.goingAway, CloseCode.none)) return NORMAL
  const violated = isAny(CloseCode.protocolError, CloseCode.invalidData, CloseCode.policyViolation)
  return { code, reason: violated ? 'protocol' : 'broken', message: `A client's WebSocket ended with code ${code}.` }
}
