import { invalid } from '../errors.ts'
import { isStream, releaseStreams } from '../mime/bodies/stream-reader.ts'
import { isObject } from '../mime/checks.ts'
import { envelopeAddress } from '../mime/headers/address.ts'
import type { Mailbox } from '../mime/message.ts'
import { checkOptionNames, namesOf } from '../options.ts'
import type { Runtime } from '../runtime/runtime.ts'
import type { TlsInfo } from '../tls/info.ts'
import { SmtpClient } from './client.ts'
import { type ConfigInput, checkConfig, type Settings } from './config/config.ts'
import type { SmtpExtensions } from './dialogue/extensions.ts'
import { SmtpSession } from './dialogue/session.ts'
import type { SendResult } from './dialogue/transaction.ts'
import { amend, checked, notSent, sendFailure } from './failure.ts'
import { sendInOrder } from './in-order.ts'
import { Outgoing, type SendOptions, type SmtpMessage } from './outgoing.ts'
import { checkPoolConfig, type PoolConfig } from './pool/config.ts'
import { Tracer } from './tracer.ts'

export interface VerifyOptions {
  /** Also asks whether the server takes this sender, with MAIL FROM and then RSET. */
  from?: string | Mailbox | undefined
}

const VERIFY_OPTION_NAMES = /* @__PURE__ */ namesOf<VerifyOptions>({ from: true })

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

/** Like `send`, for a config that has been checked. */
export function sendWith(settings: Settings, message: SmtpMessage, trace?: SendOptions['trace']): Promise<SendResult> {
  const tracer = Tracer.direct(settings.trace)
  const outgoing = new Outgoing(message, settings, { signal: settings.signal, trace, tracer })
  return outgoing.report(sendInOrder(settings, outgoing, { tracer: outgoing.tracer }))
}

export async function sendAll(
  runtime: Runtime,
  messages: Iterable<SmtpMessage>,
  config: ConfigInput,
): Promise<SendResult[]> {
  const results: SendResult[] = []
  const unsettled = new Set<Outgoing>()
  /** Those of `unsettled` whose turn has come, in order. */
  const underWay: Outgoing[] = []
  let signal: AbortSignal | undefined
  try {
    const settings = checkConfig(runtime, config)
    signal = settings.signal
    const tracer = Tracer.direct(settings.trace)
    const batch = take(messages, settings, tracer, unsettled)
    const { value: first } = batch.next()
    if (!first) return results
    underWay.push(first)
    // Even if the iterator throws, the messages that it gave before are sent and counted.
    const thrown: unknown[] = []
    const next = (): Outgoing | undefined => {
      try {
        const { value } = batch.next()
        if (value) underWay.push(value)
        return value
      } catch (error) {
        thrown.push(error)
        return undefined
      }
    }
    const onResult = (message: Outgoing, result: SendResult): void => {
      unsettled.delete(message)
      underWay.shift()
      results.push(result)
      void message.reportSent(result)
    }
    await sendInOrder(settings, first, { tracer, next, onResult }).finally(() => batch.return(undefined))
    if (thrown.length > 0) throw thrown[0]
    return results
  } catch (error) {
    const [failed] = underWay
    for (const message of unsettled)
      void message.reportFailure(message.giveUp(message === failed ? error : notSent(error)))
    if (Array.isArray(messages)) messages.forEach(releaseStreams)
    const failure = sendFailure(error, signal)
    throw signal?.aborted && failure === signal.reason ? failure : amend(failure, { sent: results.length, results })
  }
}

export async function verify(
  runtime: Runtime,
  config: ConfigInput<PoolConfig>,
  options: VerifyOptions = {},
): Promise<VerifyResult> {
  const settings = checked(() => checkPoolConfig(runtime, config))
  const sender = checked(() => {
    checkOptionNames(options, VERIFY_OPTION_NAMES, 'verify options')
    const { from } = options
    return from === undefined || from === '' ? from : envelopeAddress(from, 'from')
  })
  return verifyWith(settings, sender)
}

/** Like `verify`, for a config that has been checked. */
export async function verifyWith(settings: Settings, sender?: string): Promise<VerifyResult> {
  const { signal } = settings
  const session = await openSession(settings, Tracer.direct(settings.trace), sender)
  try {
    if (sender !== undefined) {
      const client = new SmtpClient(session)
      await client.from(sender, { signal })
      await client.reset({ signal })
    }
  } finally {
    await session.quit(signal)
  }
  const { extensions, tls, authenticated } = session
  return { extensions, tls, authenticated }
}

export async function connect(runtime: Runtime, config: ConfigInput): Promise<SmtpClient> {
  const settings = checked(() => checkConfig(runtime, config))
  return new SmtpClient(await openSession(settings, Tracer.shared(settings.trace)))
}

/** Opens a session with no message at hand. A failure carries `transient`, as that of a send does. */
function openSession(settings: Settings, tracer: Tracer, sender?: string): Promise<SmtpSession> {
  const { signal } = settings
  const opening = SmtpSession.open(settings, { sender, signal, tracer })
  return opening.catch((error: unknown) => Promise.reject(sendFailure(error, signal)))
}

/** Takes messages only as they are needed, and adds each to `started`. */
function* take(
  messages: Iterable<SmtpMessage>,
  settings: Settings,
  tracer: Tracer,
  started: Set<Outgoing>,
): Generator<Outgoing, undefined> {
  if (typeof messages?.[Symbol.iterator] !== 'function') {
    throw invalid('sendAll takes an array of messages, or another synchronous iterable.')
  }
  const start = (message: SmtpMessage): Outgoing => {
    const outgoing = new Outgoing(message, settings, { signal: settings.signal, tracer })
    started.add(outgoing)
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
