import { type AnywireError, ignore, type SmtpReply } from '../../errors.ts'
import { lengthOf } from '../../io/bytes.ts'
import type { Source } from '../../io/socket.ts'
import { amend } from '../failure.ts'
import type { Tracer } from '../tracer.ts'
import type { CommandChannel } from './command-channel.ts'
import { DotStuffer } from './dot-stuffer.ts'
import { checkSize } from './envelope.ts'
import { type SmtpExtensions, sizeLimit } from './extensions.ts'
import { isPositive, refusal } from './reply.ts'
import type { SmtpSession } from './session.ts'

/** A message's bytes: a source of them, or all of a small one. */
export type MailData = Source | Uint8Array[]

/** The reply that the end of the content will get. It is wrapped so that an async function can return it unawaited. */
interface Ending {
  readonly verdict: Promise<SmtpReply>
}

/** Content is written once this much has gathered. */
export const SMALLEST_PIECE = 65_536
/** How many BDAT chunks may await their replies. */
const CHUNK_WINDOW = 64

/** Writes one message's content. Its end is only queued, so that the caller can add the next envelope to that write. */
export class Upload {
  /** How many bytes the content had. */
  size = 0
  readonly #channel: CommandChannel
  readonly #extensions: SmtpExtensions
  readonly #tracer: Tracer | undefined

  constructor({ channel, extensions }: SmtpSession, tracer: Tracer | undefined) {
    this.#channel = channel
    this.#extensions = extensions
    this.#tracer = tracer
  }

  /** Sends the content after the 354 that DATA got, and ends it with a dot (RFC 5321 §4.1.1.4). */
  async asData(content: MailData): Promise<Ending> {
    const channel = this.#channel
    const stuffer = new DotStuffer()
    const queue = (parts: Uint8Array[]): void => {
      const stuffed = parts.flatMap((part) => stuffer.stuff(part))
      channel.queueContent(stuffed, this.#tracer)
    }
    const last = await this.#allButEnd(content, undefined, async (parts) => queue(parts))
    channel.check()
    queue(last)
    return { verdict: channel.queue('.', this.#tracer) }
  }

  /** Sends the content in BDAT commands (RFC 3030 §2). */
  async inChunks(content: MailData, size: number | undefined): Promise<Ending> {
    const channel = this.#channel
    const window = this.#extensions.has('PIPELINING') ? CHUNK_WINDOW : 1
    const unanswered: Promise<SmtpReply>[] = []
    let refused: AnywireError | undefined
    const queue = (parts: Uint8Array[], marker: string): Promise<SmtpReply> => {
      const reply = channel.queue(`BDAT ${lengthOf(parts)}${marker}`, this.#tracer)
      channel.queueContent(parts, this.#tracer)
      return reply
    }
    const collect = async (leave: number): Promise<void> => {
      for (const pending of unanswered.splice(0, unanswered.length - leave)) {
        const reply = await channel.replyTo('reply to BDAT', pending)
        if (!isPositive(reply)) throw refusal(reply, 'the message', '.')
      }
    }
    const last = await this.#allButEnd(content, size, async (parts) => {
      await collect(window - 1)
      if (refused) throw refused
      const reply = queue(parts, '')
      reply.then((answer) => {
        if (!isPositive(answer)) refused ??= refusal(answer, 'the message', '.')
      }, ignore)
      unanswered.push(reply)
    }).catch((error: unknown) => {
      // A refusal that has already come says more than the closed connection that followed it.
      throw refused ?? error
    })
    // Only a message whose every chunk was taken is ended, so no server can deliver one with a hole in it.
    await collect(0)
    channel.check()
    return { verdict: queue(last, ' LAST') }
  }

  /**
   * Writes all but the end of the content, which it returns. The next piece is made while one is being written. Given
   * the `size`, it also holds back a large last piece, which saves BDAT a round trip.
   */
  async #allButEnd(
    content: MailData,
    size: number | undefined,
    queue: (parts: Uint8Array[]) => Promise<void>,
  ): Promise<Uint8Array[]> {
    const channel = this.#channel
    const limit = sizeLimit(this.#extensions)
    if (Array.isArray(content)) {
      this.size = lengthOf(content)
      checkSize(this.size, limit)
      return content
    }
    const read = (): Promise<Uint8Array | null> =>
      channel.guard(content.read().catch(contentFailed), "waiting for the message's content")
    const taken = (write: Promise<void>): Promise<void> =>
      channel.guard(write, 'waiting for the server to take the message')
    let writing: Promise<void> | undefined
    let parts: Uint8Array[] = []
    let written = 0
    for (let chunk = await read(); chunk; chunk = await read()) {
      parts.push(chunk)
      this.size += chunk.length
      checkSize(this.size, limit)
      if (this.size - written < SMALLEST_PIECE || this.size === size) continue
      if (writing) await taken(writing)
      await queue(parts)
      writing = channel.flush()
      written = this.size
      parts = []
    }
    if (writing) await taken(writing)
    return parts
  }
}

/** Rethrows a stream's failure as permanent, because the stream will not do better on another connection. */
export function contentFailed(error: unknown): never {
  throw amend(error, { transient: false })
}
