import { Decompress } from 'fzstd'
import { concat, EMPTY } from '../../io/bytes.ts'
import { yieldToEventLoop } from '../../io/event-loop.ts'
import { Fifo } from '../../io/fifo.ts'
import type { Reader } from '../../io/reader.ts'
import { closedError } from '../../io/socket.ts'
import type { Content } from '../content.ts'
import { malformed, Refusal } from '../refusal.ts'
import { Xxh64 } from './xxh64.ts'
import { BlockMeter, corruptZstd } from './zstd-block.ts'

/** The largest window that zstd may use in HTTP (RFC 9659 §3). */
const MAX_WINDOW = 8_388_608
const MAX_BLOCK = 131_072
const FRAME_MAGIC = 0xfd2fb528
const SKIPPABLE_MAGIC = 0x184d2a5
const RLE_BLOCK = 1
const COMPRESSED_BLOCK = 2
/** fzstd moves its whole window for each block, however small. After moving this much, other tasks get a turn. */
const WORK_PER_TURN = 67_108_864
/** In all it may move this many times the limit on the body's size. Full blocks in the largest window need 64. */
const WORK_PER_BYTE = 512

interface Frame {
  decompressor: Decompress
  meter: BlockMeter
  /** The header, until it goes to the decompressor with the first block. */
  header: Uint8Array
  windowSize: number
  contentSize: number | undefined
  /** If the frame ends with a checksum. */
  hash: Xxh64 | undefined
  produced: number
}

/**
 * Zstandard (RFC 8878) through fzstd. That library allocates whatever window a frame names and expands all that it is
 * given at once, so the frames are walked here: the window is checked first, and blocks are handed over one by one.
 */
export class ZstdDecoder implements Content {
  readonly #input: Reader
  readonly #output = new Fifo()
  #frame: Frame | undefined
  #workLeft: number
  #work = 0
  #cancelled = false

  constructor(input: Reader, sizeLimit: number) {
    this.#input = input
    this.#workLeft = Math.max(sizeLimit, 1_048_576) * WORK_PER_BYTE
  }

  async read(): Promise<Uint8Array | null> {
    while (this.#output.length === 0) {
      if (this.#work > WORK_PER_TURN) await this.#yield()
      if (this.#cancelled) throw closedError()
      if (this.#frame) await this.#decodeBlock(this.#frame)
      else if ((await this.#input.peek(1)).length > 0) this.#frame = await this.#readFrameHeader()
      else return null
    }
    return this.#output.readChunk()
  }

  cancel(): void {
    this.#cancelled = true
  }

  /** RFC 8878 §3.1.1.1. Returns `undefined` after a skippable frame (§3.1.2). */
  async #readFrameHeader(): Promise<Frame | undefined> {
    const start = await this.#take(5)
    const magic = littleEndian(start.subarray(0, 4))
    if (magic >>> 4 === SKIPPABLE_MAGIC) {
      const size = littleEndian(concat([start.subarray(4), await this.#take(3)]))
      if ((await this.#input.discard(size)) < size) throw corruptZstd()
      return undefined
    }
    if (magic !== FRAME_MAGIC) throw corruptZstd()
    const descriptor = littleEndian(start.subarray(4))
    const singleSegment = (descriptor & 0x20) !== 0
    const window = await this.#take(singleSegment ? 0 : 1)
    const dictionary = await this.#take((1 << (descriptor & 3)) >> 1)
    const size = await this.#take(descriptor >> 6 ? 1 << (descriptor >> 6) : Number(singleSegment))
    if (littleEndian(dictionary) !== 0) throw malformed('its zstd data needs a dictionary')
    const contentSize = size.length === 0 ? undefined : littleEndian(size) + (size.length === 2 ? 256 : 0)
    const windowSize = singleSegment ? (contentSize ?? 0) : windowSizeOf(littleEndian(window))
    if (windowSize > MAX_WINDOW) {
      throw new Refusal(413, 'LIMIT', `The zstd window is larger than the limit of ${MAX_WINDOW} bytes.`)
    }
    const header = concat([start, window, dictionary, size])
    const hash = descriptor & 4 ? new Xxh64() : undefined
    const decompressor = new Decompress((block) => {
      hash?.update(block)
      this.#output.write(block)
    })
    return { decompressor, meter: new BlockMeter(), header, windowSize, contentSize, hash, produced: 0 }
  }

  /** Reads one block of a frame, which is raw, one repeated byte, or compressed (RFC 8878 §3.1.1.2). */
  async #decodeBlock(frame: Frame): Promise<void> {
    const header = await this.#take(3)
    const bits = littleEndian(header)
    const last = (bits & 1) === 1
    const type = (bits >> 1) & 3
    if (bits >> 3 > MAX_BLOCK) throw corruptZstd()
    const content = await this.#take(type === RLE_BLOCK ? 1 : bits >> 3)
    const size = type === COMPRESSED_BLOCK ? frame.meter.measure(content) : bits >> 3
    if (size > Math.min(MAX_BLOCK, frame.windowSize)) throw corruptZstd()
    const checksum = await this.#take(last && frame.hash ? 4 : 0)
    try {
      frame.decompressor.push(concat([frame.header, header, content, checksum]), last)
    } catch (cause) {
      throw corruptZstd(cause)
    }
    frame.header = EMPTY
    frame.produced += this.#output.length
    this.#work += frame.windowSize
    this.#workLeft -= frame.windowSize
    if (this.#workLeft < 0)
      throw new Refusal(413, 'LIMIT', "The zstd data has more tiny blocks than the body's size limit allows.")
    if (!last) return
    if (frame.produced !== (frame.contentSize ?? frame.produced)) throw corruptZstd()
    if (frame.hash && Number(frame.hash.digest() & 0xffffffffn) !== littleEndian(checksum)) throw corruptZstd()
    this.#frame = undefined
  }

  async #take(count: number): Promise<Uint8Array> {
    if ((await this.#input.peek(count)).length < count) throw corruptZstd()
    return this.#input.readExactly(count)
  }

  #yield(): Promise<void> {
    this.#work = 0
    return yieldToEventLoop()
  }
}

/** Works out a frame's window from its exponent and mantissa (RFC 8878 §3.1.1.1.2). */
function windowSizeOf(descriptor: number): number {
  const base = 2 ** (10 + (descriptor >> 3))
  return base + (base / 8) * (descriptor & 7)
}

function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0)
}
