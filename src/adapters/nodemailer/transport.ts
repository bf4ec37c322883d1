import { copyOptions } from '../../core/copy-options.ts'
import { AnywireError, invalid, printable, type SmtpReply } from '../../core/errors.ts'
import { isObject, itemsOf } from '../../core/mime/checks.ts'
import type { Content } from '../../core/mime/message.ts'
import { checkBoolean } from '../../core/options.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import { asObject, checkConfig } from '../../core/smtp/config/config.ts'
import type { DsnOptions } from '../../core/smtp/dialogue/envelope.ts'
import { recipientsRefused } from '../../core/smtp/dialogue/refusals.ts'
import { formatReply } from '../../core/smtp/dialogue/reply.ts'
import type { SendResult } from '../../core/smtp/dialogue/transaction.ts'
import { asSendError } from '../../core/smtp/failure.ts'
import type { SmtpMessage } from '../../core/smtp/outgoing.ts'
import { checkPoolConfig, POOL_OPTION_NAMES, type PoolConfig } from '../../core/smtp/pool/config.ts'
import { SmtpPool } from '../../core/smtp/pool/pool.ts'
import { send, verify } from '../../core/smtp/send.ts'
import { either } from '../../core/smtp/signals.ts'
import type { TlsInfo } from '../../core/tls/info.ts'
import { CONTENT_FIELDS } from './content.ts'
import { headerEntries } from './headers.ts'
import { mendCalendars } from './plugins/their-calendars.ts'

/** An SMTP config. The pool's options need `pool: true`. */
export interface NodemailerConfig extends PoolConfig {
  /** Keeps connections open, and retries, as `createPool` does. */
  pool?: boolean | undefined
}

/** What `sendMail` resolves to: the fields of nodemailer's own SMTP transport, and `tls`. */
export interface NodemailerResult {
  accepted: string[]
  rejected: string[]
  /** One for each of `rejected`. */
  rejectedErrors: (AnywireError & { recipient: string; response: string; responseCode: number })[]
  /** Of a long list: recipients who may or may not get it, because no verdict came. They are in neither list above. */
  unknown?: string[]
  envelope: { from: string | false; to: string[] }
  messageId: string
  response: string
  tls: TlsInfo | undefined
}

/** As much of nodemailer's message as the transport uses. */
interface Mail {
  data: object
  message: {
    getEnvelope(): { from: string | false; to: string[] }
    messageId(): string
    createReadStream(): AsyncIterable<Uint8Array>
    build(): Promise<Uint8Array>
  } | null
}

interface NodemailerDsn extends DsnOptions {
  ret?: DsnOptions['return']
  envid?: string
  recipient?: string
  orcpt?: string
}

/** For `nodemailer.createTransport()`. */
export interface NodemailerTransport {
  name: string
  version: string
  supportsAbortSignal: boolean
  send(mail: Mail, callback: (error: Error | null, result?: NodemailerResult) => void): void
  verify(callback?: (error: Error | null, success?: true) => void): Promise<true> | undefined
  close(): Promise<void>
}

/** nodemailer composes each message, so its plugins and every field of its own work as before. We only deliver it. */
export function createNodemailerTransport(
  runtime: Runtime,
  input: NodemailerConfig | string | URL,
): NodemailerTransport {
  // The original is checked first, because the copy would lose inherited options without an error.
  checkConfig(runtime, input, ['pool', ...POOL_OPTION_NAMES])
  const { pool: pooled = false, ...config }: NodemailerConfig = copyOptions({ ...asObject(input) })
  const poolSettings = checkBoolean(pooled, 'pool') ? checkPoolConfig(runtime, config) : undefined
  const settings = poolSettings ?? checkConfig(runtime, config)
  const pool = poolSettings && new SmtpPool(poolSettings)

  async function deliver({ data, message: composed }: Mail): Promise<NodemailerResult> {
    if (!composed) throw new AnywireError('INVALID_ARGUMENT', 'Pass this transport to nodemailer.createTransport().')
    const streams = checkContent(data)
    checkPreparedHeaders(data)
    const failed = (error: unknown): Promise<never> => Promise.reject(asSendError(error))
    await mendCalendars(composed, Reflect.get(data, 'icalEvent')?.method).catch(failed)
    const envelope = composed.getEnvelope()
    const messageId = composed.messageId()
    const requests = requestsOf(data)
    // Bytes have a size to declare and can be sent again, but a stream is not held in memory for that.
    const raw: Content = streams ? composed.createReadStream() : await composed.build().catch(failed)
    const message = { ...requests, raw, envelope: { from: envelope.from || '', to: envelope.to } }
    const own: AbortSignal | undefined = Reflect.get(data, 'signal') ?? undefined
    const { signal, unlink } = either(own, settings.signal)
    const result = await (pool
      ? pool.send(message, { signal })
      : send(runtime, message, { ...config, signal })
    ).finally(unlink)
    return toResult(result, envelope, messageId)
  }

  return {
    name: 'anywire',
    version: '1',
    supportsAbortSignal: true,
    send(mail, callback) {
      deliver(mail).then(
        (result) => callback(null, result),
        (error: unknown) => callback(toError(error)),
      )
    },
    verify(callback) {
      const verified = verify(runtime, config).then(
        () => true as const,
        (error: unknown) => Promise.reject(toError(error)),
      )
      if (!callback) return verified
      verified.then((success) => callback(null, success), callback)
      return undefined
    },
    close: async () => pool?.close(),
  }
}

/** Refuses content that nodemailer would read from a path or a URL, and returns whether any is a stream. */
function checkContent(data: object): boolean {
  const parts = CONTENT_FIELDS.flatMap((field) => Reflect.get(data, field))
    .filter(isObject)
    .flatMap((part) => [part, part.content, part.raw].filter(isObject))
  const isStream = (part: Record<string, unknown>): boolean => typeof part.pipe === 'function'
  for (const part of parts.filter((candidate) => !isStream(candidate))) {
    // A data: URL holds its content itself. `attachDataUrls` makes those.
    const field = ['path', 'href'].find((name) => part[name] && !/^data:/i.test(String(part[name])))
    if (!field) continue
    const fix =
      field === 'path' ? 'content: fs.createReadStream(path)' : 'content: Buffer.from(await response.arrayBuffer())'
    throw asSendError(
      new AnywireError(
        'INVALID_ARGUMENT',
        `anywire never reads content from "${field}". Read it yourself, and give ${fix}.`,
      ),
    )
  }
  return parts.some(isStream)
}

/** nodemailer writes a prepared value as it is, so a line break that is no fold would add a header or end them all. */
function checkPreparedHeaders(data: object): void {
  const parts = CONTENT_FIELDS.flatMap((field) => Reflect.get(data, field)).filter(isObject)
  for (const [name, values] of [data, ...parts].flatMap((part) => headerEntries(Reflect.get(part, 'headers')))) {
    const prepared = itemsOf(values)
      .filter(isObject)
      .filter((given) => given.prepared)
    if (prepared.some(({ value }) => /[\r\n]/.test(String(value).replace(/\r?\n(?=[ \t]+\S)/g, '')))) {
      throw asSendError(invalid(`The prepared ${printable(name, 60)} header holds a line break. Remove it.`))
    }
  }
}

function requestsOf(data: object): Pick<SmtpMessage, 'dsn' | 'requireTls' | 'requireAllRecipients'> {
  if (Reflect.get(data, 'auth')) {
    throw asSendError(
      new AnywireError('INVALID_ARGUMENT', 'A message cannot have its own "auth". Make a transport for each account.'),
    )
  }
  return {
    dsn: toDsn(Reflect.get(data, 'dsn')),
    requireTls: Reflect.get(data, 'requireTLSExtensionEnabled'),
    requireAllRecipients: Reflect.get(data, 'requireAllRecipients'),
  }
}

/** nodemailer has two names for each option, and takes the RFC's words too. Each recipient is its own ORCPT. */
export function toDsn(dsn: NodemailerDsn | undefined): DsnOptions | undefined {
  if (!dsn) return undefined
  const { ret, envid, recipient, orcpt, ...options } = dsn
  const amount = options.return ?? ret
  const known = /^(hdrs|headers)$/i.test(amount ?? '')
    ? 'headers'
    : /^(full|body)$/i.test(amount ?? '')
      ? 'full'
      : amount
  return { ...options, id: options.id ?? envid, return: known }
}

function toResult(result: SendResult, envelope: NodemailerResult['envelope'], messageId: string): NodemailerResult {
  const { accepted, rejected, unknown, response, tls } = result
  const rejectedErrors = rejected.map((one) =>
    Object.assign(recipientsRefused([one], 'some'), { recipient: one.address }, responseFields(one.reply)),
  )
  const addresses = rejected.map(({ address }) => address)
  return {
    accepted,
    rejected: addresses,
    rejectedErrors,
    ...(unknown && { unknown }),
    envelope,
    messageId: result.messageId ?? messageId,
    response,
    tls,
  }
}

/** Always returns an Error. An abort's reason may be falsy, and nodemailer would take that for success. */
function toError(error: unknown): Error {
  if (error instanceof AnywireError && error.reply) return Object.assign(error, responseFields(error.reply))
  return error instanceof Error ? error : new Error('The send was aborted.', { cause: error })
}

function responseFields(reply: SmtpReply): { response: string; responseCode: number } {
  return { response: formatReply(reply), responseCode: reply.code }
}
