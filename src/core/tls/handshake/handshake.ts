import { equalSecrets } from '../../crypto/hashes.ts'
import { AnywireError, hasCode } from '../../errors.ts'
import { concat, toHex } from '../../io/bytes.ts'
import { say } from '../../wording.ts'
import { legacyHint, violation } from '../alerts.ts'
import type { Incoming, RecordChannel } from '../record/channel.ts'
import { ContentType, type Protection } from '../record/protection.ts'
import {
  ClientHello,
  encodeMessage,
  Finished,
  HelloRequest,
  type MessageKind,
  messageName,
  parseMessage,
} from './messages.ts'
import { Transcript } from './transcript.ts'

const VERIFIED = /* @__PURE__ */ Symbol('verified')

/** Proof that the peer's Finished was right. No other file can make one. */
export interface VerifiedFinished {
  readonly [VERIFIED]: true
}

/**
 * One handshake, for either role and version. It receives whole messages, and sends each flight of them in one write.
 */
export class Handshake {
  readonly channel: RecordChannel
  readonly transcript: Transcript
  /** Set in a renegotiation, where application data may come until the peer's ChangeCipherSpec. */
  onData: ((data: Uint8Array) => Promise<void>) | undefined
  readonly #keyLog: ((line: string) => void) | undefined
  #flight: Uint8Array[] = []
  #peeked: Incoming | undefined
  #hasSent = false

  constructor(channel: RecordChannel, keyLog?: (line: string) => void, transcript: Transcript = new Transcript()) {
    this.channel = channel
    this.transcript = transcript
    this.#keyLog = keyLog
  }

  /** The next message, which must be of this kind. It joins the transcript. */
  async expect<T>(kind: MessageKind<T>): Promise<T> {
    const message = await this.optional(kind)
    if (message === undefined) throw this.#outOfOrder(kind.name)
    return message
  }

  /** The next message if it is of this kind. Otherwise it stays for the next call. */
  async optional<T>(kind: MessageKind<T>): Promise<T | undefined> {
    this.#peeked ??= await this.#receive()
    if (this.#peeked.kind !== 'message' || this.#peeked.bytes[0] !== kind.type) return undefined
    const { bytes } = this.#peeked
    this.#peeked = undefined
    this.channel.progress()
    return this.accept(kind, bytes)
  }

  /** Parses a message that has been received, and adds it to the transcript. */
  accept<T>(kind: MessageKind<T>, bytes: Uint8Array): T {
    const message = parseMessage(kind, bytes)
    this.transcript.add(bytes)
    this.channel.tracer?.message('received', kind, bytes, this.channel.reader.isProtected)
    return message
  }

  /** Receives the peer's Finished, which proves that both saw the same handshake (RFC 9846 §4.5.3, RFC 5246 §7.4.9). */
  async expectFinished(expected: Uint8Array): Promise<VerifiedFinished> {
    const { verifyData } = await this.expect(Finished)
    if (equalSecrets(verifyData, expected)) return { [VERIFIED]: true }
    throw violation(
      'decrypt_error',
      `The ${this.channel.peer}'s Finished is wrong: the handshake was altered on its way.`,
    )
  }

  async expectChangeCipherSpec(): Promise<void> {
    this.#peeked ??= await this.#receive()
    if (this.#peeked.kind !== 'changeCipherSpec') throw this.#outOfOrder('ChangeCipherSpec')
    this.#peeked = undefined
    this.onData = undefined
    this.channel.tracer?.changeCipherSpec('received')
  }

  /** Adds a message to the transcript and to the next flight. */
  send<T>(kind: MessageKind<T>, ...fields: Uint8Array[]): void {
    const message = encodeMessage(kind, ...fields)
    this.transcript.add(message)
    this.#flight.push(message)
    this.channel.tracer?.message('sent', kind, message, this.channel.writer.isProtected)
  }

  sendChangeCipherSpec(): void {
    this.#queueFlight()
    this.channel.writer.queue(ContentType.changeCipherSpec, Uint8Array.of(1))
    if (this.channel.version === '1.2') this.channel.tracer?.changeCipherSpec('sent')
  }

  /** RFC 9846 Appendix E.4: a ChangeCipherSpec for middleboxes, in a TLS 1.3 handshake whose client asked for it. */
  sendCompatibilitySignal({ sessionId }: ClientHello): void {
    if (sessionId.length > 0) this.sendChangeCipherSpec()
  }

  protectWriting(protection: Protection): void {
    this.#queueFlight()
    this.channel.writer.protect(protection)
  }

  /** Sends the flight in one write. */
  async flush(): Promise<void> {
    if (this.channel.writingEnded) return
    this.#queueFlight()
    const sent = this.channel.writer.flush()
    // In a renegotiation the flight may be queued behind data that the peer reads only if we go on reading, so we do
    // not wait.
    if (!this.onData) await sent
  }

  /** Writes one line of the NSS key log format. */
  logSecret(label: string, clientRandom: Uint8Array, secret: Uint8Array): void {
    this.#keyLog?.(`${label} ${toHex(clientRandom)} ${toHex(secret)}`)
  }

  #queueFlight(): void {
    // RFC 9846 §5.1: old servers want the record of a first ClientHello to say TLS 1.0.
    const first = !this.#hasSent && this.#flight[0]?.[0] === ClientHello.type
    this.channel.writer.queue(ContentType.handshake, concat(this.#flight), first ? 1 : 3)
    this.#flight = []
    this.#hasSent = true
  }

  async #receive(): Promise<Incoming> {
    const { channel } = this
    for (;;) {
      const incoming = await channel.next().catch((error: unknown) => {
        throw hasCode(error, 'CLOSED') && !channel.reader.started ? this.#endedEarly(error) : error
      })
      if (incoming.kind === 'end' || incoming.kind === 'closeNotify') throw this.#endedEarly()
      if (incoming.kind === 'data' && this.onData) {
        if (incoming.bytes.length > 0) channel.progress()
        else channel.noProgress()
        await this.onData(incoming.bytes)
      } else if (channel.version === '1.2' && incoming.kind === 'message' && incoming.bytes[0] === HelloRequest.type) {
        // RFC 5246 §7.4.1.1: during a handshake it is ignored, and stays out of the transcript.
        parseMessage(HelloRequest, incoming.bytes)
        channel.noProgress()
      } else return incoming
    }
  }

  #outOfOrder(expected: string): AnywireError {
    const peeked = this.#peeked
    const other = peeked?.kind === 'data' ? 'application data' : 'ChangeCipherSpec'
    return this.channel.unexpected(
      `${peeked?.kind === 'message' ? messageName(peeked.bytes[0]) : other} where ${expected} must come`,
    )
  }

  #endedEarly(cause?: unknown): AnywireError {
    const { peer, reader, refusalHint = '', silenceHint } = this.channel
    const closed = `The ${peer} closed the connection during the TLS handshake.`
    if (reader.started) return new AnywireError('TLS_TRUNCATED', say`${closed} ${silenceHint ?? refusalHint}`)
    // Some servers, those on Windows among them, close or reset without an alert when they share no suite.
    return new AnywireError(
      'CLOSED',
      peer === 'server'
        ? say`${closed} It may not speak TLS 1.2 or 1.3 on this port. ${legacyHint()} ${silenceHint ?? ''}`
        : closed,
      { cause },
    )
  }
}
