import { AnywireError, ignore } from '../../errors.ts'
import { race } from '../../io/deadline.ts'
import { Fifo } from '../../io/fifo.ts'
import type { Socket } from '../../io/socket.ts'
import type { Wording } from '../../wording.ts'
import { ALERTS, type Alert, alertFor, alertName, alertReceived, violation } from '../alerts.ts'
import { CertificateMessage, MESSAGE_HEADER_LENGTH, messageName } from '../handshake/messages.ts'
import type { Version } from '../suites.ts'
import type { Tracer } from '../tracer.ts'
import { readUint } from '../wire.ts'
import { ContentType, type Protection } from './protection.ts'
import { type IncomingRecord, RecordReader } from './reader.ts'
import { RecordWriter } from './writer.ts'

export type Role = 'client' | 'server'

export type Incoming =
  | { kind: 'message' | 'data'; bytes: Uint8Array }
  /** `end` means that the connection ended between two records, with no close_notify. */
  | { kind: 'changeCipherSpec' | 'closeNotify' | 'end' }

const MAX_MESSAGE = 65_536
const MAX_SERVER_CERTIFICATE_MESSAGE = 524_288
export const MAX_WITHOUT_PROGRESS = 32
/** How long a last alert may hold up closing, in milliseconds. */
const FAREWELL_TIMEOUT = 1000
/**
 * How many bytes an error quotes from a peer that does not speak TLS. Less is quoted from a client, which may be
 * sending a password.
 */
const QUOTED_GREETING = 60
const QUOTED_REQUEST = 9
const WARNING = 1
const FATAL = 2

/** The layer above records. It joins handshake messages, and handles alerts and the records that carry nothing. */
export class RecordChannel {
  readonly socket: Socket
  readonly reader: RecordReader
  readonly writer: RecordWriter
  readonly role: Role
  /** Who is at the other end. */
  readonly peer: Role
  readonly tracer: Tracer | undefined
  /** Known from ServerHello on, or from the start where only TLS 1.2 is offered. */
  version: Version | undefined
  /** RFC 9846 §5: set from the first ClientHello until the peer's Finished. */
  dropsChangeCipherSpec = false
  /** Why the peer may be about to end the connection, where we know better than its alert will tell. */
  refusalHint: Wording | string | undefined
  /** What to say if the server refuses our version, where the options left us only one. */
  versionHint: Wording | undefined
  /** Whether we, as a client, have answered a request for a certificate with one. */
  sentCertificate = false
  /** Set once close_notify or a fatal alert has been queued: nothing may follow either. */
  writingEnded = false
  readonly #fragments = new Fifo()
  #withoutProgress = 0
  #peerEncrypts = false
  #silence: { hint: Wording; received: number } | undefined

  constructor(socket: Socket, role: Role, tracer?: Tracer) {
    this.socket = socket
    this.reader = new RecordReader(socket, role === 'client' ? QUOTED_GREETING : QUOTED_REQUEST)
    this.writer = new RecordWriter(socket)
    this.role = role
    this.peer = role === 'client' ? 'server' : 'client'
    this.tracer = tracer
  }

  /** What may have kept our last flight from the peer, if no byte has come since. */
  get silenceHint(): Wording | undefined {
    return this.#silence?.received === this.reader.received ? this.#silence.hint : undefined
  }

  explainSilence(hint: Wording): void {
    this.#silence = { hint, received: this.reader.received }
  }

  /** Waits for the next message, data or end. A fatal alert from the peer is thrown. */
  async next(): Promise<Incoming> {
    for (;;) {
      const incoming = this.take()
      if (incoming) return incoming
      await this.reader.wait()
    }
  }

  /** Like `next`, but it gives `undefined` where that would wait for the reader. */
  take(): Incoming | undefined {
    for (;;) {
      const message = this.#takeMessage()
      if (message) return { kind: 'message', bytes: message }
      const record = this.reader.take()
      if (record === undefined) return undefined
      if (!record && this.#fragments.length > 0) {
        throw new AnywireError('TLS_TRUNCATED', 'The connection ended in the middle of a handshake message.')
      }
      const incoming = record ? this.#accept(record) : { kind: 'end' as const }
      if (incoming) return incoming
    }
  }

  /** §5.1: no handshake message may span a change of keys. */
  expectEndOfKeys(): void {
    if (this.#fragments.length > 0) throw this.unexpected('more handshake data under keys that had ended')
  }

  protectReading(protection: Protection): void {
    this.expectEndOfKeys()
    this.reader.protect(protection)
  }

  /** Counts something that gets neither the handshake nor the application any further. */
  noProgress(): void {
    if (++this.#withoutProgress <= MAX_WITHOUT_PROGRESS) return
    const message = `The ${this.peer} passed the limit of ${MAX_WITHOUT_PROGRESS} records or warnings in a row that make no progress.`
    throw violation('unexpected_message', message, 'LIMIT')
  }

  progress(): void {
    this.#withoutProgress = 0
  }

  unexpected(what: string): AnywireError {
    return violation('unexpected_message', `The ${this.peer} sent ${what}.`)
  }

  sendAlert(alert: Alert): Promise<void> {
    const fatal = alert !== 'close_notify' && alert !== 'no_renegotiation'
    if (alert !== 'no_renegotiation') this.writingEnded = true
    this.writer.queue(ContentType.alert, Uint8Array.of(fatal ? FATAL : WARNING, ALERTS[alert]))
    const sent = this.writer.flush()
    this.tracer?.alert('sent', alert, fatal)
    return sent
  }

  /** Sends the alert for `error`, waiting only briefly for the peer to take it, and closes. It never rejects. */
  fail(error: unknown): Promise<void> {
    const alert = alertFor(error)
    if (alert && error instanceof AnywireError && !error.alert) Object.assign(error, { alert })
    return this.closeAfter(async () => (alert && !this.writingEnded ? this.sendAlert(alert) : undefined))
  }

  /** Closes once `farewell` has settled, or has taken too long. It never rejects. */
  async closeAfter(farewell: () => Promise<void>): Promise<void> {
    await race(farewell(), { timeout: FAREWELL_TIMEOUT }, 'closing', ignore).catch(ignore)
    await this.socket.close().catch(ignore)
  }

  #accept({ type, content, encrypted }: IncomingRecord): Incoming | undefined {
    if (encrypted) this.#peerEncrypts = true
    // A peer that fails on our hello, or (OpenSSL) on our certificate, has no keys yet and sends its alert in the clear.
    const mayBePlain = type === ContentType.changeCipherSpec || (type === ContentType.alert && !this.#peerEncrypts)
    if (!encrypted && this.reader.isProtected && !mayBePlain) throw this.unexpected('a record without encryption')
    if (content.length === 0 && type !== ContentType.applicationData) throw this.unexpected('an empty record')
    if (type === ContentType.handshake) {
      this.#fragments.write(content)
      return undefined
    }
    const closed = type === ContentType.alert && this.#readAlert(content)
    if (this.#fragments.length > 0) throw this.unexpected('another record in the middle of a handshake message')
    if (closed) return { kind: 'closeNotify' }
    if (type === ContentType.changeCipherSpec) {
      // An encrypted ChangeCipherSpec comes only in a renegotiation, and so only in TLS 1.2.
      if ((encrypted && this.version !== '1.2') || content.length !== 1 || content[0] !== 1)
        throw this.unexpected('an invalid ChangeCipherSpec')
      if (!this.dropsChangeCipherSpec) return { kind: 'changeCipherSpec' }
    } else if (type === ContentType.applicationData) {
      return { kind: 'data', bytes: content }
    } else if (type !== ContentType.alert) throw this.unexpected(`a record of the unknown type ${type}`)
    this.noProgress()
    return undefined
  }

  /** Returns whether it is close_notify, and throws unless it is that or a warning to pass over. */
  #readAlert(content: Uint8Array): boolean {
    const [level, code] = content
    if (code === undefined || content.length > 2)
      throw violation('decode_error', `The ${this.peer} sent a malformed alert.`)
    const alert = alertName(code)
    // §6: in TLS 1.3 the level means nothing, and only user_canceled is passed over. A 1.2 server may warn of
    // unrecognized_name before its hello has told the version. After no_renegotiation, the answer to our hello never comes.
    const warning =
      this.version === '1.3' ? alert === 'user_canceled' : level === WARNING && alert !== 'no_renegotiation'
    const fatal = !warning && alert !== 'close_notify'
    this.tracer?.alert('received', alert, fatal)
    if (fatal)
      throw alertReceived(alert, this.peer, (alert === 'protocol_version' && this.versionHint) || this.refusalHint)
    return alert === 'close_notify'
  }

  #takeMessage(): Uint8Array | undefined {
    if (this.#fragments.length < MESSAGE_HEADER_LENGTH) return undefined
    const header = this.#fragments.peek(MESSAGE_HEADER_LENGTH)
    const length = readUint(header.subarray(1))
    const limit =
      header[0] === CertificateMessage.type && this.peer === 'server' ? MAX_SERVER_CERTIFICATE_MESSAGE : MAX_MESSAGE
    if (length > limit) {
      const message = `The ${this.peer} began ${messageName(header[0])} of ${length} bytes, past the limit of ${limit} for a handshake message.`
      throw violation('illegal_parameter', message, 'LIMIT')
    }
    const total = MESSAGE_HEADER_LENGTH + length
    return this.#fragments.length < total ? undefined : this.#fragments.read(total)
  }
}
