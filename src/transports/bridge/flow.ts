// Flow control: how much one stream's sender may send before it has to wait.
import { MAX_PAYLOAD, type PacketBody, type ReceiveLimits, violation } from './packets.ts'

/** The bytes that a queued packet counts for, on top of its payload. Without it, tiny packets would fill memory within any cap. */
export const PACKET_OVERHEAD = 256

/** The packets that a client without our flow control may send before it has to wait. */
export const PACKET_ALLOWANCE = 16

/** Flow control for one stream. This base class sets no limit. If a method returns a packet, the caller must send it. */
export class Flow {
  /** The longest payload that may be sent now. At 0 or less the sender waits. */
  get sendable(): number {
    return MAX_PAYLOAD
  }

  sent(_length: number): void {}

  granted(_packet: PacketBody): void {}

  received(_length: number): PacketBody | undefined {
    return undefined
  }

  consumed(_length: number): PacketBody | undefined {
    return undefined
  }
}

/** Our extension: credit in bytes, in both directions. Each CREDIT adds to the last, so data in flight is never miscounted. */
export class ByteFlow extends Flow {
  readonly #window: number
  readonly #maxPayload: number
  #credit: number
  #peerCredit: number
  #owed = 0

  constructor(ours: ReceiveLimits, theirs: ReceiveLimits) {
    super()
    this.#window = ours.window
    this.#peerCredit = ours.window
    this.#credit = theirs.window
    this.#maxPayload = Math.min(theirs.maxPayload, MAX_PAYLOAD)
  }

  override get sendable(): number {
    return Math.min(this.#credit - PACKET_OVERHEAD, this.#maxPayload)
  }

  override sent(length: number): void {
    this.#credit -= length + PACKET_OVERHEAD
  }

  override granted(packet: PacketBody): void {
    if (packet.type === 'credit') this.#credit += packet.bytes
  }

  override received(length: number): undefined {
    this.#peerCredit -= length + PACKET_OVERHEAD
    if (this.#peerCredit < 0) throw violation('more data than it had credit for')
  }

  override consumed(length: number): PacketBody | undefined {
    this.#owed += length + PACKET_OVERHEAD
    if (this.#owed < this.#window / 4) return undefined
    const bytes = this.#owed
    this.#peerCredit += bytes
    this.#owed = 0
    return { type: 'credit', bytes }
  }
}

/** Plain Wisp, on the client: each CONTINUE resets the number of packets that may be sent. */
export class ClientPacketFlow extends Flow {
  #packets: number

  constructor(packets: number) {
    super()
    this.#packets = packets
  }

  override get sendable(): number {
    return this.#packets > 0 ? MAX_PAYLOAD : 0
  }

  override sent(): void {
    this.#packets--
  }

  override granted(packet: PacketBody): void {
    if (packet.type === 'continue') this.#packets = packet.packets
  }
}

/** Plain Wisp, on the server. It sends CONTINUE only once the last allowance is spent, or packets in flight would go uncounted. */
export class ServerPacketFlow extends Flow {
  #unspent = PACKET_ALLOWANCE
  #queued = 0

  override received(): PacketBody | undefined {
    this.#unspent--
    this.#queued++
    return this.#renew()
  }

  override consumed(): PacketBody | undefined {
    this.#queued--
    return this.#renew()
  }

  #renew(): PacketBody | undefined {
    if (this.#unspent > 0 || this.#queued > PACKET_ALLOWANCE / 2) return undefined
    this.#unspent = PACKET_ALLOWANCE - this.#queued
    return { type: 'continue', packets: this.#unspent }
  }
}
