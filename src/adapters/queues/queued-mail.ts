import { copyOptions } from '../../core/copy-options.ts'
import { AnywireError, invalid } from '../../core/errors.ts'
import { decodeLatin1, encodeUtf8 } from '../../core/io/bytes.ts'
import { Reader } from '../../core/io/reader.ts'
import { releaseStreams } from '../../core/mime/bodies/stream-reader.ts'
import { isRecord } from '../../core/mime/checks.ts'
import { checkOptionNames, namesOf } from '../../core/options.ts'
import { prepareOutgoing, type SmtpMessage } from '../../core/smtp/outgoing.ts'
import { bare, option, say } from '../../core/wording.ts'
import { isAccount, type QueuedMail } from './format.ts'
import { checkStore, type MailStore, putContent } from './store.ts'

export interface QueuedMailOptions {
  /** Whose server sends it. The consumer's `config` function gets this name, so no password goes on the queue. */
  account?: string | undefined
  /** Any JSON, such as a job's ID. It comes back in the consumer's callbacks, and is not part of the mail. */
  data?: unknown
  /** Holds the message if it is too large for the queue. The consumer needs the same store. */
  store?: MailStore | undefined
}

const OPTION_NAMES = /* @__PURE__ */ namesOf<QueuedMailOptions>({ account: true, data: true, store: true })
/** Cloudflare Queues takes 128,000 bytes in a message, of which it uses about 100 itself. */
const QUEUE_LIMIT = 127_800
/** Room for the longest `stored` field. */
const STORED_FIELD = 500

/**
 * Checks and composes a message for `queue.send()`, so that a bad one fails here and not in the consumer. The consumer
 * adds any DKIM signature.
 */
export async function queuedMail(input: SmtpMessage, options: QueuedMailOptions = {}): Promise<QueuedMail> {
  const { store, ...labels } = checkOptions(options, input)
  const { dsn, requireTls, requireAllRecipients } = { ...input }
  const requests = { dsn: copyOptions(dsn), requireTls, requireAllRecipients }
  const { message } = await prepareOutgoing(input, {})
  const { envelope, messageId } = message
  try {
    const version = Object.keys(labels).length > 0 ? 2 : 1
    const empty: QueuedMail = { version, messageId, envelope, content: '', ...requests, ...labels }
    const { content, size } = await message.render({ eightBit: false })
    const reader = new Reader(content)
    const whole = { ...empty, content: decodeLatin1(await reader.peek(QUEUE_LIMIT)) }
    if (sizeOnQueue(whole) <= QUEUE_LIMIT) return whole
    if (sizeOnQueue(empty) > QUEUE_LIMIT - STORED_FIELD) {
      const problem = say`The recipients and ${bare('data')} alone are over the ${QUEUE_LIMIT} bytes that a queue carries.`
      throw new AnywireError('LIMIT', say`${problem} Split the list, or shorten the data.`)
    }
    if (store) return { ...empty, version: 2, stored: await putContent(store, reader, size) }
    const fix = say`Give queuedMail a ${option('store')}, such as an R2 bucket.`
    throw new AnywireError('LIMIT', say`The message is over the ${QUEUE_LIMIT} bytes that a queue carries. ${fix}`)
  } finally {
    message.cancel()
  }
}

/** Returns a checked copy of the options that are set. If one is invalid, the message's streams are released. */
function checkOptions(options: QueuedMailOptions, message: SmtpMessage): QueuedMailOptions {
  try {
    checkOptionNames(options, OPTION_NAMES, 'queuedMail options')
    const { account, data, store } = options
    if (account !== undefined && !isAccount(account))
      throw invalid(say`${bare('account')} must be text, and not empty.`)
    return {
      ...(account !== undefined && { account }),
      ...(data !== undefined && { data: copyJson(data) }),
      ...(store !== undefined && { store: checkStore(store) }),
    }
  } catch (error) {
    releaseStreams(message)
    throw error
  }
}

/** Refuses what would come back from the queue as something else, as a Date comes back as text and NaN as null. */
function copyJson(data: unknown): unknown {
  function check(this: Record<string, unknown>, name: string, value: unknown): unknown {
    const isLeaf = value === null || Number.isFinite(value) || typeof value === 'string' || typeof value === 'boolean'
    const isUnsetField = value === undefined && !Array.isArray(this)
    if (value === this[name] && (isLeaf || isUnsetField || Array.isArray(value) || isRecord(value))) return value
    throw new TypeError('Not JSON')
  }
  try {
    return JSON.parse(JSON.stringify(data, check))
  } catch {
    throw invalid(say`${bare('data')} must be JSON: text, numbers, booleans and null, in lists and plain objects.`)
  }
}

function sizeOnQueue(mail: QueuedMail): number {
  return encodeUtf8(JSON.stringify(mail)).length
}
