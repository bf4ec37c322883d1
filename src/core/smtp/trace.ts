import type { SendReceipt, SmtpReply } from '../errors.ts'
import type { TlsInfo } from '../tls/info.ts'

/**
 * An event that `trace` gets. It never holds a password, a token or a message's content. Later versions may add types.
 */
export type SmtpTraceEvent = SmtpStep & {
  /** Counts from 1, to tell a pool's connections apart. It is 0 for a message that has not had one yet. */
  readonly connection: number
  /** Tells the messages of a process apart. It is `undefined` for an event that belongs to no message. */
  readonly id: number | undefined
  /** Milliseconds since the message's send began. Without an `id`, since the call began or the pool was made. */
  readonly time: number
}

export type SmtpStep =
  | { readonly type: 'start' }
  | { readonly type: 'connect'; readonly destination: string }
  | { readonly type: 'tls'; readonly info: TlsInfo }
  | { readonly type: 'command'; readonly line: string }
  | { readonly type: 'content'; readonly bytes: number }
  | { readonly type: 'reply'; readonly reply: SmtpReply }
  | { readonly type: 'close' }
  | { readonly type: 'end'; readonly result: SendReceipt }
  | {
      readonly type: 'failure'
      /** What the send rejects with. */
      readonly error: unknown
      /** Whether anybody may have the message. Unlike the error, it tells that after an abort too. */
      readonly delivery: 'no' | 'unknown'
    }
