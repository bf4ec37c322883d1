import type { WaitOptions } from '../../core/io/deadline.ts'
import type { Socket } from '../../core/io/socket.ts'
import type { SmtpConfig } from '../../core/smtp/config/config.ts'
import type { InboxMessage } from './message.ts'
import type { RefuseOptions } from './refusal-script.ts'

/** An SMTP server for tests and development. It keeps mail in memory, and passes none on. */
export interface Inbox extends AsyncDisposable {
  /** An SMTP config that reaches this inbox in memory. By default it uses STARTTLS, verifies the server and logs in. */
  readonly config: InboxConfig
  /** The PEM of the CA that this inbox made for itself. Its certificate is for `localhost` and `127.0.0.1`. */
  readonly ca: string
  /** The messages that are kept, oldest first. A message is here before its sender is told that it was accepted. */
  readonly messages: readonly InboxMessage[]
  /** How many old messages have been dropped to stay within `maxMessages` and `maxKeptSize`, since the last `clear`. */
  readonly dropped: number
  /** The oldest message that no call of `next` has given yet. If there is none, it waits. The message stays in `messages`. */
  next(options?: NextOptions): Promise<InboxMessage>
  /** Makes a step of the dialogue fail from now on. Returns a function that undoes this. */
  refuse(options: RefuseOptions): () => void
  /** Forgets one message, and says whether it was there. */
  delete(id: string): boolean
  /** Forgets all messages and all refusals, as between two tests. */
  clear(): void
  /** Also takes mail on a TCP port of `127.0.0.1`, for other programs. It needs Node, Deno or Bun. The default port is a free one. */
  listen(options?: { port?: number | undefined }): Promise<InboxListener>
  /** Serves one client over any Socket, which it closes at the end. It resolves then, however the connection ended. */
  accept(socket: Socket): Promise<void>
  /** Stops listening and ends every connection. The messages can still be read. */
  close(): Promise<void>
}

export interface InboxConfig extends SmtpConfig {
  host: string
  port: number
}

export interface NextOptions extends WaitOptions {
  /** Milliseconds until the wait fails with `TIMEOUT`. The default is 4,000. */
  timeout?: number | undefined
  /** Waits for a message that has this recipient in its envelope, and leaves other messages for later calls. */
  to?: string | RegExp | undefined
}

export interface InboxListener {
  readonly port: number
  /** An SMTP config that reaches this port. It has no functions in it, so it can be passed to another process as JSON. */
  readonly config: InboxConfig
  /** Stops listening, and ends the connections that came through this port. */
  close(): Promise<void>
}
