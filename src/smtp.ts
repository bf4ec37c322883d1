import { runtime } from '#runtime'
import { type WarmUpOptions, warmUp as warmUpWith } from './core/runtime/warm-up.ts'
import type { SmtpClient } from './core/smtp/client.ts'
import type { SmtpConfig, WithTextPort } from './core/smtp/config/config.ts'
import type { SendResult } from './core/smtp/dialogue/transaction.ts'
import type { SmtpMessage } from './core/smtp/outgoing.ts'
import { checkPoolConfig, type PoolConfig } from './core/smtp/pool/config.ts'
import { SmtpPool } from './core/smtp/pool/pool.ts'
import { mailScript } from './core/smtp/rehearsal.ts'
import type { VerifyOptions, VerifyResult } from './core/smtp/send.ts'
import * as core from './core/smtp/send.ts'
import { asWorkersSocket } from './transports/workers/rehearsal.ts'

export { oauthToken } from './adapters/oauth/oauth-token.ts'
export type { OAuthTokenOptions, ServiceAccountKey } from './adapters/oauth/options.ts'
export type { OAuthProvider } from './adapters/oauth/providers.ts'
export type { RejectedRecipient, SendReceipt, SmtpReply } from './core/errors.ts'
export type { WarmUpOptions } from './core/runtime/warm-up.ts'
export type { SmtpClient } from './core/smtp/client.ts'
export type { Encryption, SmtpConfig, WithTextPort } from './core/smtp/config/config.ts'
export type { SmtpCredentials, TokenFunction } from './core/smtp/config/credentials.ts'
export type { SmtpPreset } from './core/smtp/config/presets.ts'
export type { AuthMechanism } from './core/smtp/dialogue/auth-mechanisms.ts'
export type { DeliveryOptions, DsnOptions } from './core/smtp/dialogue/envelope.ts'
export type { SmtpExtensions } from './core/smtp/dialogue/extensions.ts'
export type { SendResult } from './core/smtp/dialogue/transaction.ts'
export type { SendOptions, SmtpMessage } from './core/smtp/outgoing.ts'
export type { PoolConfig } from './core/smtp/pool/config.ts'
export type { PoolStats, SmtpPool } from './core/smtp/pool/pool.ts'
export type { RecipientRate } from './core/smtp/pool/rate-queue.ts'
export type { VerifyOptions, VerifyResult } from './core/smtp/send.ts'
export type { SmtpTraceEvent } from './core/smtp/trace.ts'

/**
 * Sends one message over a connection of its own. It resolves once the server has accepted the message for at least
 * one recipient, so check `rejected`. An error's `delivery` and `transient` say whether to try again.
 */
export function send(
  message: SmtpMessage,
  config: SmtpConfig | WithTextPort<SmtpConfig> | string | URL,
): Promise<SendResult> {
  return core.send(runtime, message, config)
}

/**
 * Sends messages in order over one connection, and another when the server says that one is spent. It stops at the first
 * failure and delivers nothing after it; the error's `sent` is the number accepted before.
 */
export function sendAll(
  messages: Iterable<SmtpMessage>,
  config: SmtpConfig | WithTextPort<SmtpConfig> | string | URL,
): Promise<SendResult[]> {
  return core.sendAll(runtime, messages, config)
}

/** Opens a connection, with TLS and the login done. The config's `signal` covers only that; each call takes its own. */
export function connect(config: SmtpConfig | WithTextPort<SmtpConfig> | string | URL): Promise<SmtpClient> {
  return core.connect(runtime, config)
}

/** Makes a pool, which connects when it first has something to send. */
export function createPool(config: PoolConfig | WithTextPort<PoolConfig> | string | URL): SmtpPool {
  return new SmtpPool(checkPoolConfig(runtime, config))
}

/**
 * Checks a config without sending: it loads the keys, connects, logs in and quits. With `from`, it also asks whether the
 * server takes that sender. It rejects as a send would.
 */
export function verify(
  config: PoolConfig | WithTextPort<PoolConfig> | string | URL,
  options?: VerifyOptions,
): Promise<VerifyResult> {
  return core.verify(runtime, config, options)
}

/**
 * For `await` at the top level of a Cloudflare Worker, where CPU time is not charged to a request. It runs a send in
 * memory, so that the first real one finds its code compiled, and it reads the `ca` and `identity` that it is given. It
 * does no I/O and changes nothing about what is trusted. It rejects only if an option is invalid.
 */
export function warmUp(options?: WarmUpOptions): Promise<void> {
  return warmUpWith(runtime, mailScript, asWorkersSocket, options)
}
