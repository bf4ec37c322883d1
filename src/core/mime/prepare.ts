import { copyOptions } from '../copy-options.ts'
import { AnywireError, invalid } from '../errors.ts'
import type { WaitOptions } from '../io/deadline.ts'
import type { Source } from '../io/socket.ts'
import { namesOf } from '../options.ts'
import { Inputs } from './bodies/content.ts'
import { layOut } from './bodies/layout.ts'
import { arrange, collectLeaves, rawInput } from './bodies/parts.ts'
import { type Layout, render, type Segment, sizeOf } from './bodies/render.ts'
import { releaseStreams } from './bodies/stream-reader.ts'
import { checkFields, isAscii } from './checks.ts'
import { type DkimSigner, signMessage } from './dkim.ts'
import { envelopeAddress, envelopeRecipients } from './headers/address.ts'
import { type HeadOptions, type Summary, uniqueToken, writeHead } from './headers/message-head.ts'
import type { Envelope, Mailbox, Message } from './message.ts'
import { readRaw } from './raw.ts'

/** `timeout` is for each wait on one of the message's streams. */
export interface PrepareOptions extends WaitOptions {
  /** A promise lets the message's streams be watched while the keys load. */
  dkim?: readonly DkimSigner[] | Promise<readonly DkimSigner[]> | undefined
  /** Reads and encodes the text only when the message is first rendered, which may be much later or never. */
  lazy?: boolean | undefined
  /** Only for `warmUp`, whose message never leaves memory. */
  standInForRandom?: ((length: number) => Uint8Array) | undefined
}

export interface DraftOptions extends PrepareOptions, HeadOptions {}

/** A checked message, whose Message-ID, Date and boundaries are fixed. */
export interface Draft {
  /** False once a one-shot stream has been touched and was not kept. */
  readonly replayable: boolean
  /** `server.eightBit` allows 8-bit data. A raw message may have some even so, and the result then says that. */
  render(server: { eightBit: boolean }): Promise<RenderedMessage>
  /** Releases the streams that will not be read, and fails a read that waits on one. */
  cancel(): void
}

export interface PreparedMessage extends Draft {
  /** `from` is empty for the null sender. Every address is safe between the angle brackets of a command. */
  envelope: { from: string; to: string[] }
  /** Undefined only for a raw message that has none. */
  messageId: string | undefined
  /** Whether the message needs SMTPUTF8 (RFC 6531). */
  needsUtf8: boolean
  /** Whether its header has UTF-8, which is declared to a server that has SMTPUTF8 and left to any other. */
  utf8Head: boolean
}

export interface RenderedMessage {
  /**
   * Lines that end in CRLF, not dot-stuffed. After a failure, every read fails. Each chunk has an ArrayBuffer of its
   * own, never one of the user's, so the reader may free it.
   */
  content: Source
  /** The exact length of `content`, unless part of it comes from a one-shot stream. */
  size: number | undefined
  eightBit: boolean
}

/** RFC 5321 §4.5.3.2.7: a server may give up on a client that has been silent for this long. */
const STREAM_TIMEOUT = 300_000

// biome-ignore format: a table
export const MESSAGE_FIELDS = /* @__PURE__ */ namesOf<Message>({
  from: true, sender: true, to: true, cc: true, bcc: true, replyTo: true, subject: true, text: true, html: true,
  amp: true, watchHtml: true, alternatives: true, icalEvent: true, attachments: true, inReplyTo: true,
  references: true, priority: true, list: true, headers: true, date: true, messageId: true, xMailer: true,
  textEncoding: true, envelope: true, raw: true, disableFileAccess: true, disableUrlAccess: true,
})
const ENVELOPE_FIELDS = /* @__PURE__ */ namesOf<Envelope>({ from: true, to: true, cc: true, bcc: true })
const ADVICE = {
  dkim: 'Put dkim: { domain, selector, key } in the configuration.',
  auth: 'Put username and password, or accessToken, in the configuration.',
  attachDataUrls: 'Attach each image with a "cid", and show it with <img src="cid:…">.',
  encoding: 'Use "textEncoding" for the transfer encoding, or text: { content, encoding } for an encoded string.',
  otp: `Its header is still a draft. Set it yourself: headers: { 'OTP-Token': '"123456"; origin="https://example.com"' }.`,
  baseBoundary: 'Boundaries are always random, so that no text can add a part.',
  boundaryPrefix: 'Boundaries are always random, so that no text can add a part.',
  newline: 'Lines always end in CRLF.',
  normalizeHeaderKey: 'The names in "headers" are written as you spell them.',
}

/** Checks all that can be checked before a connection is made. If it fails, the message's streams are released. */
export function prepareMessage(message: Message, options: PrepareOptions = {}): Promise<PreparedMessage> {
  return prepare(message, options, (draft, summary, given) => {
    const envelope = envelopeOf(given ?? {}, summary)
    const needsUtf8 = summary.needsUtf8 || ![envelope.from, ...envelope.to].every(isAscii)
    return Object.assign(draft, {
      envelope,
      needsUtf8,
      utf8Head: summary.utf8Head ?? false,
      messageId: summary.messageId,
    })
  })
}

/** Like `prepareMessage`, for a message that is only written out, and so needs no recipient. */
export function prepareDraft(message: Message, options: DraftOptions): Promise<Draft> {
  return prepare(message, options, (draft) => draft)
}

async function prepare<T>(
  given: Message,
  options: DraftOptions,
  finish: (draft: Draft, summary: Summary, envelope: Envelope | undefined) => T,
): Promise<T> {
  const { signal, timeout = STREAM_TIMEOUT, dkim = [] } = options
  const inputs = new Inputs({ signal, timeout })
  try {
    const message = checkFields(given, MESSAGE_FIELDS, 'message', ADVICE)
    // The envelope is read last, by when the caller may have changed it.
    const envelope = message.envelope && copyOptions(message.envelope)
    const loaded = await load(message, inputs, options)
    signal?.throwIfAborted()
    return finish(createDraft(loaded.layOut, inputs, await dkim, signal), loaded, envelope)
  } catch (error) {
    inputs.cancel()
    releaseStreams(given)
    throw error
  }
}

type LayOut = (eightBit: boolean) => Promise<Layout>

async function load(message: Message, inputs: Inputs, options: DraftOptions): Promise<Summary & { layOut: LayOut }> {
  const { lazy = false, signal, standInForRandom } = options
  if (message.raw !== undefined) return readRaw(message, rawInput(message, inputs), signal)
  const leaves = collectLeaves(message, inputs)
  const token = (): string => uniqueToken(standInForRandom)
  const head = writeHead(message, options, token)
  return { ...head, layOut: await layOut(head.fields, await arrange(leaves, token), signal, lazy) }
}

function createDraft(
  layOut: LayOut,
  inputs: Inputs,
  dkim: readonly DkimSigner[],
  signal: AbortSignal | undefined,
): Draft {
  let signatures: Uint8Array | undefined
  const assemble = async (allowed: boolean): Promise<RenderedMessage> => {
    signal?.throwIfAborted()
    if (dkim.length > 0 && !signatures) await holdStreams(inputs, Math.max(...dkim.map((one) => one.bufferLimit)))
    // RFC 6376 §5.3: a relay that converted 8-bit text would break the signature.
    const layout = await layOut(allowed && dkim.length === 0)
    if (dkim.length > 0) signatures ??= await signMessage(dkim, layout.head, render(layout.segments, signal))
    const segments = signatures ? [signatures, ...layout.segments] : layout.segments
    return { content: sourceOf(segments, inputs, signal), size: sizeOf(segments), eightBit: layout.eightBit }
  }
  return {
    get replayable() {
      return inputs.all.every((input) => input.replayable)
    },
    render: ({ eightBit }) => assemble(eightBit).catch((error: unknown) => failWith(error, inputs)),
    cancel: () => inputs.cancel(),
  }
}

/** A signature goes before the body that it covers, so the body is read twice. */
async function holdStreams(inputs: Inputs, limit: number): Promise<void> {
  let room = limit
  for (const input of inputs.all.filter(({ oneShot }) => oneShot)) room -= room < 0 ? 0 : await input.hold(room)
  if (room >= 0) return
  const problem = `DKIM must hold a message's streams in memory, and these are over the limit of ${limit} bytes`
  throw new AnywireError('LIMIT', `${problem}. Pass a Blob, which can be read twice, or raise dkim.bufferLimit.`)
}

function sourceOf(segments: readonly Segment[], inputs: Inputs, signal: AbortSignal | undefined): Source {
  const chunks = render(segments, signal)
  let last: Promise<Uint8Array | null> = Promise.resolve(null)
  const next = async (): Promise<Uint8Array | null> => {
    try {
      signal?.throwIfAborted()
      return (await chunks.next()).value ?? null
    } catch (error) {
      return failWith(error, inputs)
    }
  }
  return {
    read: () => {
      // Chained, because a generator that has thrown then says "done", which would make half a message look whole.
      last = last.then(next)
      return last
    },
  }
}

function failWith(error: unknown, inputs: Inputs): never {
  inputs.cancel()
  throw error
}

function envelopeOf(given: Envelope, summary: Summary): { from: string; to: string[] } {
  const { from: sender, ...others } = checkFields(given, ENVELOPE_FIELDS, 'envelope')
  const from = sender === undefined ? summary.sender() : reversePath(sender)
  if (from === undefined) throw invalid('The raw message has no From header. Give envelope: { from, to }.')
  const lists = Object.values(others)
  const to = lists.length > 0 ? envelopeRecipients(lists, 'envelope.to') : summary.recipients()
  if (to.length === 0) throw invalid('The message has no recipient. Give "to", "cc", "bcc" or envelope.to.')
  return { from, to: [...new Set(to)] }
}

function reversePath(sender: string | Mailbox | false): string {
  // nodemailer spells the null sender `false`.
  return sender === '' || sender === '<>' || sender === false ? '' : envelopeAddress(sender, 'envelope.from')
}
