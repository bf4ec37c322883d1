import { yieldToEventLoop } from '../../io/event-loop.ts'
import type { Input } from './content.ts'
import { BASE64_LINE, type Encoder, Output } from './encodings.ts'

/** A message is a list of these: bytes that are ready, and content that is encoded as it is read. */
export type Segment = Uint8Array | { input: Input; encoder(): Encoder; size(): number | undefined }

/** A message as it goes to one server. */
export interface Layout {
  /** The header fields, without the empty line after them. `segments` start with these same bytes. */
  head: Uint8Array
  segments: Segment[]
  eightBit: boolean
}

/** How much input is encoded at a time. */
export const STEP = BASE64_LINE * 1024
/** A chunk is handed on once it is this full. It then has room for what one more step usually adds. */
const FULL = 224 * 1024
const CAPACITY = FULL + 2 * STEP

export function sizeOf(segments: readonly Segment[]): number | undefined {
  let total = 0
  for (const segment of segments)
    total += segment instanceof Uint8Array ? segment.length : (segment.size() ?? Number.NaN)
  return Number.isNaN(total) ? undefined : total
}

/** The bytes of a message, in few and large chunks. */
export async function* render(
  segments: readonly Segment[],
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  const output = new Output(Math.min(sizeOf(segments) ?? CAPACITY, CAPACITY))
  const pacer = new Pacer(signal)
  for (const segment of segments) {
    const ready = segment instanceof Uint8Array
    if (ready && output.length + segment.length < FULL) {
      output.append(segment)
      continue
    }
    const encoder = ready ? undefined : segment.encoder()
    for await (const chunk of ready ? [segment] : segment.input.chunks()) {
      for (let offset = 0; offset < chunk.length; offset += STEP) {
        const piece = chunk.subarray(offset, offset + STEP)
        if (encoder) encoder.write(piece, output)
        else output.append(piece)
        if (output.length < FULL) continue
        yield output.take()
        await pacer.pause()
      }
    }
    encoder?.end(output)
  }
  if (output.length > 0) yield output.take()
}

/** Lets timers and I/O run during long work on bytes in memory, whose awaits alone would not. */
export class Pacer {
  readonly #signal: AbortSignal | undefined
  readonly #slice: number
  #rested = Date.now()

  /** `slice` is how many milliseconds the work may go on at a stretch. */
  constructor(signal: AbortSignal | undefined, slice = 20) {
    this.#slice = slice
    this.#signal = signal
  }

  /** Gives the event loop a turn if it has had none for a slice, and throws if the signal has aborted. */
  async pause(): Promise<void> {
    if (Date.now() - this.#rested >= this.#slice) {
      await yieldToEventLoop()
      this.#rested = Date.now()
    }
    this.#signal?.throwIfAborted()
  }
}
