import { DEFAULT_TIMEOUT } from '../../io/deadline.ts'
import { checkBoolean, checkInteger, namesOf } from '../../options.ts'
import { DEFAULT_BODY_LIMIT } from '../codings/decode.ts'
import { DEFAULT_HEAD_LIMIT } from '../fields.ts'

/** Times are in milliseconds and sizes in bytes. `Infinity` lifts any of the limits. */
export interface ServerConnectionOptions {
  /** The time for a new connection's first byte, and from a head's first byte to its end. The default is 30 s. */
  headTimeout?: number | undefined
  /** The time that a client may take to send the next piece of a body, or to read the next one. The default is 60 s. */
  bodyTimeout?: number | undefined
  /** The time between requests. The default is 75 s, which is longer than load balancers usually wait. */
  idleTimeout?: number | undefined
  /** The size of a head, or of trailers. A larger one gets 431. The default is 64 KiB. */
  maxHeadSize?: number | undefined
  /** The size of a request's body, before and after decompression. A larger one gets 413. The default is 1 GiB. */
  maxBodySize?: number | undefined
  /** How much of an unread body is skipped to keep the connection open. The default is 256 KiB. */
  maxDrainSize?: number | undefined
  /** Decodes compressed request bodies. An unknown coding then gets 415. It is off by default. */
  decompress?: boolean | undefined
}

export type Limits = { [Name in keyof ServerConnectionOptions]-?: NonNullable<ServerConnectionOptions[Name]> }

export const CONNECTION_OPTION_NAMES: readonly string[] = /* @__PURE__ */ namesOf<ServerConnectionOptions>({
  headTimeout: true,
  bodyTimeout: true,
  idleTimeout: true,
  maxHeadSize: true,
  maxBodySize: true,
  maxDrainSize: true,
  decompress: true,
})

/** Checks the limits and fills in the defaults. It ignores options that are not its own. */
export function resolveLimits(options: ServerConnectionOptions): Limits {
  return {
    headTimeout: checkInteger(options.headTimeout ?? DEFAULT_TIMEOUT, 'headTimeout', 1),
    bodyTimeout: checkInteger(options.bodyTimeout ?? 60_000, 'bodyTimeout', 1),
    idleTimeout: checkInteger(options.idleTimeout ?? 75_000, 'idleTimeout', 1),
    maxHeadSize: checkInteger(options.maxHeadSize ?? DEFAULT_HEAD_LIMIT, 'maxHeadSize', 1),
    maxBodySize: checkInteger(options.maxBodySize ?? DEFAULT_BODY_LIMIT, 'maxBodySize'),
    maxDrainSize: checkInteger(options.maxDrainSize ?? 262_144, 'maxDrainSize'),
    decompress: checkBoolean(options.decompress ?? false, 'decompress'),
  }
}
