import { runtime } from '#runtime'
import { MemoryInbox } from './adapters/inbox/memory-inbox.ts'
import type { InboxOptions } from './adapters/inbox/options.ts'
import type { Inbox } from './adapters/inbox/types.ts'

export type { InboxMessage } from './adapters/inbox/message.ts'
export type { InboxOptions } from './adapters/inbox/options.ts'
export type { RefuseOptions } from './adapters/inbox/refusal-script.ts'
export type { Inbox, InboxConfig, InboxListener, NextOptions } from './adapters/inbox/types.ts'
export type { SmtpDetails, Step as SmtpStep } from './core/smtp/server/settings.ts'

/**
 * Starts an SMTP server in memory, for tests. Send to it with its `config`, and read what arrived from `messages` or
 * `next()`. It opens no port until you call `listen`, so it also works inside a Worker's test.
 */
export function createInbox(options: InboxOptions = {}): Promise<Inbox> {
  return MemoryInbox.create(runtime, options)
}
