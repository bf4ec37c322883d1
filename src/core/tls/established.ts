// What TLS itself still does once the handshake is over.

import type { Hash } from '../crypto/hashes.ts'
import { AnywireError, ignore, invalid } from '../errors.ts'
import { encodeUtf8 } from '../io/bytes.ts'
import { checkInteger } from '../options.ts'
import { remedy, say, type Wording } from '../wording.ts'
import { violation } from './alerts.ts'
import type { VerifiedFinished } from './handshake/handshake.ts'
import type { Secrets13 } from './handshake/key-changes13.ts'
import { prf, type Randoms } from './handshake/key-schedule12.ts'
import { export13, nextTrafficSecret, ticketKey, trafficProtection } from './handshake/key-schedule13.ts'
import {
  CertificateRequest,
  encodeMessage,
  HelloRequest,
  KeyUpdate,
  type MessageKind,
  messageName,
  NewSessionTicket,
  parseMessage,
} from './handshake/messages.ts'
import type { TlsInfo } from './info.ts'
import type { RecordChannel } from './record/channel.ts'
import { ContentType } from './record/protection.ts'
import type { Renegotiation } from './renegotiation.ts'
import { uint, vector } from './wire.ts'

export interface Established {
  readonly info: TlsInfo
  /** The reason that we gave, as the channel's `refusalHint`, when we last declined to renegotiate. */
  readonly declined?: Wording | string | undefined
  /**
   * Handles a handshake message. It may return a promise that reading must wait for, or a renegotiation that it has
   * started.
   */
  receive(message: Uint8Array): Promise<void> | Renegotiation | undefined
  /** Queues whatever must go out before more application data. */
  beforeData(): void
  /** Queues a KeyUpdate that asks the peer for one too. */
  updateKeys(): void
  exportKeyingMaterial(label: string, length: number, context: Uint8Array | undefined): Uint8Array
}

/** RFC 9846 §5.5: AES-GCM is good for 2^24.5 records. */
const RECORDS_PER_KEY = 2 ** 24

export type TicketHandler = (ticket: NewSessionTicket, preSharedKey: Uint8Array) => void

/** Answers a CertificateRequest. `trafficSecret` gives the one that we write with at that moment. */
export type RequestHandler = (message: Uint8Array, trafficSecret: () => Uint8Array) => Promise<void>

interface ClientHandlers {
  onTicket?: TicketHandler | undefined
  /** This is set if, and only if, we offered post_handshake_auth. */
  onRequest?: RequestHandler | undefined
}

export class Established13 implements Established {
  readonly info: TlsInfo
  readonly #channel: RecordChannel
  readonly #secrets: Secrets13
  readonly #handlers: ClientHandlers
  #owesUpdate = false
  #awaitsUpdate = false

  constructor(channel: RecordChannel, secrets: Secrets13, info: TlsInfo, handlers: ClientHandlers = {}) {
    this.info = info
    this.#channel = channel
    this.#secrets = secrets
    this.#handlers = handlers
  }

  receive(message: Uint8Array): Promise<void> | undefined {
    const channel = this.#channel
    const { onTicket, onRequest } = this.#handlers
    if (message[0] === CertificateRequest.type && onRequest) {
      refuseUnderHttp2(this.info, channel, 'a late CertificateRequest')
      return onRequest(message, () => this.#secrets.client)
    }
    if (message[0] === NewSessionTicket.type && channel.peer === 'server') {
      const ticket = receiveAs(NewSessionTicket, message, channel)
      ticket.extensions.checkPlacement('NewSessionTicket', ['early_data'])
      onTicket?.(ticket, ticketKey(this.#secrets.suite.hash, this.#secrets.resumption, ticket.nonce))
      return undefined
    }
    // Any number of requests for a key update get one answer, sent before our next data, so answers cannot pile up
    // (§4.7.3).
    if (receiveAs(KeyUpdate, message, channel).updateRequested) this.#owesUpdate = true
    this.#awaitsUpdate = false
    channel.protectReading(trafficProtection(this.#secrets.suite, this.#advance(channel.peer)))
    return undefined
  }

  beforeData(): void {
    if (this.#owesUpdate || this.#channel.writer.sequence >= RECORDS_PER_KEY) this.#queueUpdate(false)
  }

  updateKeys(): void {
    // §4.7.3: only one request may be outstanding.
    this.#queueUpdate(!this.#awaitsUpdate)
    this.#awaitsUpdate = true
  }

  exportKeyingMaterial(label: string, length: number, context: Uint8Array | undefined): Uint8Array {
    const { suite, exporter } = this.#secrets
    return export13(suite.hash, exporter, label, length, context)
  }

  #queueUpdate(request: boolean): void {
    const { writer, role, tracer } = this.#channel
    const message = encodeMessage(KeyUpdate, uint(1, Number(request)))
    writer.queue(ContentType.handshake, message)
    writer.protect(trafficProtection(this.#secrets.suite, this.#advance(role)))
    if (!request) this.#owesUpdate = false
    tracer?.message('sent', KeyUpdate, message, true)
  }

  #advance(writer: RecordChannel['role']): Uint8Array {
    this.#secrets[writer] = nextTrafficSecret(this.#secrets.suite.hash, this.#secrets[writer])
    return this.#secrets[writer]
  }
}

/** What outlasts a TLS 1.2 handshake. */
export interface Completed12 {
  /** Requiring this proof means that no socket can be made before the server's Finished has been checked. */
  readonly serverFinished: VerifiedFinished
  readonly hash: Hash
  readonly master: Uint8Array
  readonly randoms: Randoms
  readonly extendedMasterSecret: boolean
  readonly encryptThenMac: boolean
  /** The contents of the two Finished messages. It is `undefined` with a server that lacks RFC 5746. */
  readonly verifyData: Record<RecordChannel['role'], Uint8Array> | undefined
  readonly staple: Uint8Array | undefined
  readonly info: TlsInfo
}

/** Starts the handshake that follows `previous`. */
export type Renegotiator = (
  channel: RecordChannel,
  previous: Completed12,
  onCompleted: (next: Completed12) => void,
) => Renegotiation

const MAX_RENEGOTIATIONS = 4

/**
 * Whether a pool should stop reusing a connection. Apache renegotiates whenever a request for a path that needs a
 * client certificate follows one that does not, so a kept connection would reach the limit.
 */
export function isNearRenegotiationLimit(info: TlsInfo | undefined): boolean {
  return (info?.renegotiations ?? 0) >= MAX_RENEGOTIATIONS - 1
}

export class Established12 implements Established {
  readonly info: TlsInfo
  declined: Wording | string | undefined
  readonly #channel: RecordChannel
  readonly #renegotiate: Renegotiator | undefined
  #last: Completed12
  #renegotiations = 0
  #declining = false

  constructor(channel: RecordChannel, completed: Completed12, renegotiate?: Renegotiator) {
    this.#channel = channel
    this.info = completed.info
    this.#last = completed
    this.#renegotiate = renegotiate
  }

  /** Handles a HelloRequest, by which the server asks to renegotiate (RFC 5246 §7.4.1.1). We start or decline. */
  receive(message: Uint8Array): Renegotiation | undefined {
    const channel = this.#channel
    receiveAs(HelloRequest, message, channel)
    refuseUnderHttp2(this.info, channel, 'a request to renegotiate')
    if (!this.#last.verifyData) {
      // Without the extension, an attacker's data could be put before ours, so we decline (RFC 5746 §4.2).
      this.#decline(
        'It had asked to renegotiate, which is unsafe as it lacks RFC 5746. Have it ask for any client certificate in the first handshake.',
      )
    } else if (!this.#renegotiate) {
      const fix = remedy('renegotiation', 'set `renegotiation: true`')
      this.#decline(
        say`It had asked to renegotiate, as servers do to ask for a client certificate late. To allow that, ${fix}.`,
      )
    } else if (channel.writingEnded) {
      this.#decline('It had asked to renegotiate after closeWrite().')
    } else if (++this.#renegotiations > MAX_RENEGOTIATIONS) {
      throw violation(
        'unexpected_message',
        `The server passed the limit of ${MAX_RENEGOTIATIONS} renegotiations.`,
        'LIMIT',
      )
    } else {
      return this.#renegotiate(channel, this.#last, (next) => {
        this.#last = next
        Object.assign(this.info, next.info, { renegotiations: this.#renegotiations })
      })
    }
    return undefined
  }

  /**
   * Sends the no_renegotiation warning (§7.2.2). Only one is pending at a time, so they cannot pile up if the peer does
   * not read.
   */
  #decline(why: Wording | string): void {
    const channel = this.#channel
    this.declined = why
    channel.refusalHint = why
    if (this.#declining || channel.writingEnded) return
    this.#declining = true
    channel.sendAlert('no_renegotiation').then(() => {
      this.#declining = false
    }, ignore)
  }

  beforeData(): void {}

  updateKeys(): void {
    throw new AnywireError('UNSUPPORTED', 'TLS 1.2 cannot update its keys.')
  }

  /** Derives keying material from the master secret and the two randoms (RFC 5705 §4). */
  exportKeyingMaterial(label: string, length: number, context: Uint8Array | undefined): Uint8Array {
    const { hash, master, randoms, extendedMasterSecret } = this.#last
    if (!extendedMasterSecret) {
      // RFC 7627 §5.4: two connections can be made to share such a master secret.
      throw new AnywireError(
        'UNSUPPORTED',
        'Keying material cannot be exported safely: this TLS 1.2 server has no extended master secret.',
      )
    }
    if (/^((client|server) finished|(extended )?master secret|key expansion)$/.test(label)) {
      throw invalid(`The label "${label}" is reserved by TLS 1.2.`)
    }
    return prf(hash, master, label, [randoms.client, randoms.server, ...(context ? [vector(2, context)] : [])], length)
  }
}

/** Checks the arguments of `exportKeyingMaterial` against the bounds that hold for every version and suite. */
export function checkExport(label: string, length: number): void {
  checkInteger(typeof label === 'string' ? encodeUtf8(label).length : 0, "The label's length", 1, 249)
  checkInteger(length, 'length', 1, 255 * 32)
}

/** RFC 9113 §9.2.1 and §9.2.3: with many requests in flight, nobody could tell which one a certificate is for. */
function refuseUnderHttp2({ alpn }: TlsInfo, channel: RecordChannel, what: string): void {
  if (alpn === 'h2') throw channel.unexpected(`${what}, which HTTP/2 forbids. Use HTTP/1.1 with this server`)
}

function receiveAs<T>(kind: MessageKind<T>, message: Uint8Array, channel: RecordChannel): T {
  if (message[0] !== kind.type) throw channel.unexpected(`${messageName(message[0])} after the handshake`)
  const parsed = parseMessage(kind, message)
  channel.tracer?.message('received', kind, message, true)
  return parsed
}
