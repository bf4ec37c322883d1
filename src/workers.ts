import { runtime } from '#runtime'
import { createQueueConsumer, type QueueConsumer } from './adapters/queues/consumer.ts'
import type { QueueConsumerOptions } from './adapters/queues/options.ts'

export type { QueueConsumer } from './adapters/queues/consumer.ts'
export type { QueuedMail } from './adapters/queues/format.ts'
export type { MailMessage, QueueConsumerOptions, QueueFailure, QueueMessage } from './adapters/queues/options.ts'
export { type QueuedMailOptions, queuedMail } from './adapters/queues/queued-mail.ts'
export type { MailStore } from './adapters/queues/store.ts'
export type { BridgeEvent, BridgeReason } from './transports/bridge/server/events.ts'
export type { BridgeRequest } from './transports/bridge/server/gate.ts'
export type { Grant } from './transports/bridge/server/grant.ts'
export type { RelayOptions } from './transports/bridge/server/relay-settings.ts'
export { type Secret, signGrant } from './transports/bridge/server/signed-grant.ts'
export { acceptBridge } from './transports/bridge/server/worker.ts'
export {
  acceptSocket,
  bindingTransport,
  type ConnectBinding,
  type PlatformSocket,
} from './transports/workers/binding.ts'
export { workersTransport } from './transports/workers/transport.ts'

/**
 * Makes a Worker's `queue` handler for mail that `queuedMail` has composed. It sends each account's mail over a
 * connection of its own, acknowledges what the server accepts, retries every failure that is not the mail's own, and gives
 * every other outcome to `onFailure`.
 */
export function queueConsumer<Env = unknown>(options: QueueConsumerOptions<Env>): QueueConsumer<Env> {
  return createQueueConsumer(runtime, options)
}
