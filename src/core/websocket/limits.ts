import { DEFAULT_TIMEOUT } from '../io/deadline.ts'
import { checkInteger, namesOf } from '../options.ts'

/** The options of an open WebSocket, in both roles. Times are in milliseconds. `Infinity` lifts any of the limits. */
export interface WebSocketLimits {
  /** The most bytes in a message that is received. More fails with `LIMIT` and close code 1009. The default is 16 MiB. */
  maxMessageSize?: number | undefined
  /** `send` fails the connection with `LIMIT` if more bytes than this are already waiting. The default is 64 MiB. */
  maxBufferedAmount?: number | undefined
  /**
   * Pings the peer when nothing has come for this long, and fails with `TIMEOUT` if nothing comes for as long again. A
   * client sends no pings by default, and a server's default is 30 s.
   */
  pingInterval?: number | undefined
  /** How long the peer may take none of the data that is waiting for it. The default is 5 minutes. */
  sendTimeout?: number | undefined
  /** How long the peer may take to answer our Close frame. The default is 30 s. */
  closeTimeout?: number | undefined
}

export const LIMIT_NAMES: readonly (keyof WebSocketLimits)[] = /* @__PURE__ */ namesOf<WebSocketLimits>({
  maxMessageSize: true,
  maxBufferedAmount: true,
  pingInterval: true,
  sendTimeout: true,
  closeTimeout: true,
})

export type Limits = { [Name in keyof WebSocketLimits]-?: number }

/** Checks the limits and fills in the defaults. It ignores options that are not its own. */
export function resolveLimits(options: WebSocketLimits): Limits {
  return {
    maxMessageSize: checkInteger(options.maxMessageSize ?? 16_777_216, 'maxMessageSize'),
    maxBufferedAmount: checkInteger(options.maxBufferedAmount ?? 67_108_864, 'maxBufferedAmount'),
    pingInterval: checkInteger(options.pingInterval ?? Number.POSITIVE_INFINITY, 'pingInterval', 1),
    sendTimeout: checkInteger(options.sendTimeout ?? 300_000, 'sendTimeout', 1),
    closeTimeout: checkInteger(options.closeTimeout ?? DEFAULT_TIMEOUT, 'closeTimeout', 1),
  }
}
