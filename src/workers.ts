import { runtime } from '#runtime'
import { createQueueConsumer, type QueueConsumer, type QueueConsumerOptions } from './core/smtp/queue-consumer.ts'

export type { QueueConsumer, QueueConsumerOptions, QueueFailure, QueueMessage } from './core/smtp/queue-consumer.ts'
export { type QueuedMail, queuedMail } from './core/smtp/queued-mail.ts'
export type { BridgeRequest } from './transports/bridge/gate.ts'
export type { RelayOptions } from './transports/bridge/relay-settings.ts'
export { acceptBridge } from './transports/bridge/worker.ts'
export { workersTransport } from './transports/workers.ts'

/**
 * Makes a Worker's `queue` handler for mail that `queuedMail` has composed. It sends each batch over one connection,
 * acknowledges what the server accepts, retries transient failures, and gives every other outcome to `onFailure`.
 */
export function queueConsumer<Env = unknown>(options: QueueConsumerOptions<Env>): QueueConsumer<Env> {
  return createQueueConsumer(runtime, options)
}
