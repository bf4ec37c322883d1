import { runtime } from '#runtime'
import { createQueueConsumer, type QueueConsumer, type QueueConsumerOptions } from './adapters/queues/consumer.ts'

export type { QueueConsumer, QueueConsumerOptions, QueueFailure, QueueMessage } from './adapters/queues/consumer.ts'
export { type QueuedMail, queuedMail } from './adapters/queues/queued-mail.ts'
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
 * Makes a Worker's `queue` handler for mail that `queuedMail` has composed. It sends each batch over one connection,
 * acknowledges what the server accepts, retries every failure that is not the mail's own, and gives every other outcome to
 * `onFailure`.
 */
export function queueConsumer<Env = unknown>(options: QueueConsumerOptions<Env>): QueueConsumer<Env> {
  return createQueueConsumer(runtime, options)
}
