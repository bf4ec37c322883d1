import { invalid } from '../errors.ts'
import { isStream, releaseStreams } from '../mime/bodies/stream-reader.ts'
import { isObject } from '../mime/checks.ts'
import type { Runtime } from '../runtime/runtime.ts'
import type { TlsInfo } from '../tls/info.ts'
import { SmtpClient } from './client.ts'
import { type ConfigInput, checkConfig, type Settings } from './config/config.ts'
import type { SmtpExtensions } from './dialogue/extensions.ts'
import { Session } from './dialogue/session.ts'
import type { SendResult } from './dialogue/transaction.ts'
import { amend, checked, sendFailure } from './failure.ts'
import { sendInOrder } from './in-order.ts'
import { Outgoing, type SmtpMessage } from './outgoing.ts'
import { checkPoolConfig, type PoolConfig } from './pool/config.ts'

/** What `verify` found. */
export interface VerifyResult {
  readonly extensions: SmtpExtensions
  /** What TLS negotiated, or `undefined` in plain text. */
  readonly tls: TlsInfo | undefined
  /** Whether the config has credentials, which the server has then accepted. */
  readonly authenticated: boolean
}

export async function send(runtime: Runtime, message: SmtpMessage, config: ConfigInput): Promise<SendResult> {
  let settings: Settings
  try {
    settings = checkConfig(runtime, config)
  } catch (error) {
    releaseStreams(message)
    throw sendFailure(error)
  }
  return sendWith(settings, message)
}

/** `send`, once the config has been checked. */
export function sendWith(settings: Settings, message: SmtpMessage): Promise<SendResult> {
  return sendInOrder(settings, new Outgoing(message, settings, settings.signal))
}

export async function sendAll(
  runtime: Runtime,
  messages: Iterable<SmtpMessage>,
  config: ConfigInput,
): Promise<SendResult[]> {
  const results: SendResult[] = []
  const unsettled = new Set<Outgoing>()
  let signal: AbortSignal | undefined
  try {
    const settings = checkConfig(runtime, config)
    signal = settings.signal
    const batch = take(messages, settings, unsettled)
    const { value: first } = batch.next()
    if (!first) return results
    // Even if the iterator throws, the messages that it gave before are sent and counted.
    const thrown: unknown[] = []
    const next = (): Outgoing | undefined => {
      try {
        return batch.next().value
      } catch (error) {
        thrown.push(error)
        return undefined
      }
    }
    const onResult = (message: Outgoing, result: SendResult): unknown =>
      unsettled.delete(message) && results.push(result)
    await sendInOrder(settings, first, next, onResult).finally(() => batch.return(undefined))
    if (thrown.length > 0) throw thrown[0]
    return results
  } catch (error) {
    for (const message of unsettled) message.giveUp(error)
    if (Array.isArray(messages)) messages.forEach(releaseStreams)
    const failure = sendFailure(error, signal)
    throw signal?.aborted && failure === signal.reason ? failure : amend(failure, { sent: results.length, results })
  }
}

export async function verify(runtime: Runtime, config: ConfigInput<PoolConfig>): Promise<VerifyResult> {
  return verifyWith(checked(() => checkPoolConfig(runtime, config)))
}

/** `verify`, once the config has been checked. */
export async function verifyWith(settings: Settings): Promise<VerifyResult> {
  const session = await openSession(settings)
  await session.quit(session.settings.signal)
  const { extensions, tls, authenticated } = session
  return { extensions, tls, authenticated }
}

export async function connect(runtime: Runtime, config: ConfigInput): Promise<SmtpClient> {
  return new SmtpClient(await openSession(checked(() => checkConfig(runtime, config))))
}

/** Opens a session with no message at hand. A failure carries `transient`, as that of a send does. */
function openSession(settings: Settings): Promise<Session> {
  const { signal } = settings
  return Session.open(settings, { signal }).catch((error: unknown) => Promise.reject(sendFailure(error, signal)))
}

/** Takes messages only as they are needed, and adds each to `taken`. */
function* take(
  messages: Iterable<SmtpMessage>,
  settings: Settings,
  taken: Set<Outgoing>,
): Generator<Outgoing, undefined> {
  if (typeof messages?.[Symbol.iterator] !== 'function') {
    throw invalid('sendAll takes an array of messages, or another synchronous iterable.')
  }
  const start = (message: SmtpMessage): Outgoing => {
    const outgoing = new Outgoing(message, settings, settings.signal)
    taken.add(outgoing)
    return outgoing
  }
  // A stream that exists already must be watched from now on: a Node stream that fails unwatched ends the process.
  const early: (Outgoing | false)[] = Array.isArray(messages)
    ? messages.map((message) => hasStream(message) && start(message))
    : []
  let index = 0
  for (const message of messages) yield early[index++] || start(message)
}

function hasStream(message: unknown): boolean {
  const parts = isObject(message) ? Object.values(message).flat() : []
  return parts.some((part) => isStream(part) || (isObject(part) && isStream(part.content)))
}
