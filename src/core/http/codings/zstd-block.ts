// fzstd copies whatever lengths a block names without comparing them with the block's size, so 20 bytes can keep it in
// one loop for minutes. Each compressed block is therefore measured first. Only its lengths are decoded here.
import { malformed, type Refusal } from '../refusal.ts'

/** One state of an FSE decoding table (RFC 8878 §4.1). */
interface State {
  symbol: number
  bits: number
  baseline: number
}

interface Table {
  accuracy: number
  states: State[]
}

/** One of the three kinds of code in a sequence. */
interface Kind {
  maxAccuracy: number
  maxSymbol: number
  /** RFC 8878 §3.1.1.3.2.2. -1 means "less than one". */
  predefined: { accuracy: number; probabilities: readonly number[] }
}

// biome-ignore format: rows of sixteen, as in the RFC
const LITERALS: Kind = { maxAccuracy: 9, maxSymbol: 35, predefined: { accuracy: 6, probabilities: [
  4, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 1, 1,
  2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 2, 1, 1, 1, 1, 1,
  -1, -1, -1, -1,
] } }
// biome-ignore format: rows of sixteen, as in the RFC
const OFFSETS: Kind = { maxAccuracy: 8, maxSymbol: 31, predefined: { accuracy: 5, probabilities: [
  1, 1, 1, 1, 1, 1, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1,
  1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1,
] } }
// biome-ignore format: rows of sixteen, as in the RFC
const MATCHES: Kind = { maxAccuracy: 9, maxSymbol: 52, predefined: { accuracy: 6, probabilities: [
  1, 4, 3, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1,
  1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
  1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1,
  -1, -1, -1, -1, -1,
] } }

/** Tables 16 and 17: the extra bits of each code from 16, and from 32. Each baseline follows on from the one before. */
const LITERAL_BITS = [1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]
const MATCH_BITS = [1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]

/** Measures the compressed blocks of one frame, in order: a block may reuse the tables of the one before. */
export class BlockMeter {
  readonly #tables = new Map<Kind, Table>()

  /** The number of bytes that `block` expands to (RFC 8878 §3.1.1.3). */
  measure(block: Uint8Array): number {
    const bits = new Bits(block)
    const literals = skipLiterals(bits)
    const count = readSequenceCount(bits)
    if (count === 0) return literals
    const modes = bits.read(8)
    const literalTable = this.#readTable(bits, LITERALS, modes >> 6)
    const offsetTable = this.#readTable(bits, OFFSETS, (modes >> 4) & 3)
    const matchTable = this.#readTable(bits, MATCHES, (modes >> 2) & 3)

    // §3.1.1.3.2.1.2: the sequences are read from the end of the block, and must meet the tables exactly.
    const start = bits.position
    bits.seekEndMark()
    const next = (table: Table, { baseline, bits: width }: Omit<State, 'symbol'>): State =>
      table.states[baseline + bits.readBack(width)] ?? fail()
    const first = (table: Table): State => next(table, { baseline: 0, bits: table.accuracy })
    let [literal, offset, match] = [first(literalTable), first(offsetTable), first(matchTable)]
    let copied = 0
    let matched = 0
    for (let left = count; left > 0 && bits.position >= start; left--) {
      bits.position -= offset.symbol
      matched += 3 + readLength(bits, match.symbol, 32, MATCH_BITS)
      copied += readLength(bits, literal.symbol, 16, LITERAL_BITS)
      if (left === 1) break
      literal = next(literalTable, literal)
      match = next(matchTable, match)
      offset = next(offsetTable, offset)
    }
    return bits.position === start && copied <= literals ? literals + matched : fail()
  }

  /** §3.1.1.3.2.1: predefined, a single symbol, described here, or the same as before. */
  #readTable(bits: Bits, kind: Kind, mode: number): Table {
    let table = this.#tables.get(kind)
    if (mode === 0) table = buildTable(kind.predefined)
    if (mode === 1) table = { accuracy: 0, states: [{ symbol: bits.read(8), bits: 0, baseline: 0 }] }
    if (mode === 2) table = buildTable(readDistribution(bits, kind))
    if (!table || table.states.some(({ symbol }) => symbol > kind.maxSymbol)) return fail()
    this.#tables.set(kind, table)
    return table
  }
}

export function corruptZstd(cause?: unknown): Refusal {
  return malformed('its zstd data is corrupt or incomplete', cause)
}

/** Skips a block's literals section (§3.1.1.3.1.1), and returns how many literals it holds. */
function skipLiterals(bits: Bits): number {
  const type = bits.read(2)
  const compressed = type >= 2
  let width = 5
  if (compressed) width = 10 + 4 * Math.max(0, bits.read(2) - 1)
  else if (bits.read(1) === 1) width = 12 + 8 * bits.read(1)
  const regenerated = bits.read(width)
  const stored = compressed ? bits.read(width) : type === 0 ? regenerated : 1
  bits.position += stored * 8
  return regenerated
}

/** Reads how many sequences the block has, which takes one to three bytes (§3.1.1.3.2.1). */
function readSequenceCount(bits: Bits): number {
  const first = bits.read(8)
  if (first < 128) return first
  return first < 255 ? (first - 128) * 256 + bits.read(8) : bits.read(16) + 0x7f00
}

/** Codes below `plain` stand for themselves. */
function readLength(bits: Bits, code: number, plain: number, extraBits: readonly number[]): number {
  if (code < plain) return code
  let baseline = plain
  for (let index = 0; index < code - plain; index++) baseline += 1 << (extraBits[index] ?? 0)
  return baseline + bits.readBack(extraBits[code - plain] ?? 0)
}

/** Reads the probability of each symbol of an FSE table (§4.1.1). */
function readDistribution(bits: Bits, { maxAccuracy, maxSymbol }: Kind): Kind['predefined'] {
  const accuracy = bits.read(4) + 5
  if (accuracy > maxAccuracy) return fail()
  const probabilities: number[] = []
  for (let remaining = 1 << accuracy; remaining > 0; ) {
    const width = 32 - Math.clz32(remaining + 1)
    const shortValues = (1 << width) - 2 - remaining
    let value = bits.read(width - 1)
    if (value >= shortValues && bits.read(1) === 1) value += (1 << (width - 1)) - shortValues
    probabilities.push(value - 1)
    remaining -= Math.abs(value - 1)
    for (let zeroes = value === 1 ? 3 : 0; zeroes === 3 && probabilities.length <= maxSymbol; ) {
      zeroes = bits.read(2)
      probabilities.push(...Array<number>(zeroes).fill(0))
    }
    if (probabilities.length > maxSymbol + 1) return fail()
  }
  bits.position += -bits.position & 7
  return { accuracy, probabilities }
}

/** Builds the decoding table from those probabilities (§4.1.1). */
function buildTable({ accuracy, probabilities }: Kind['predefined']): Table {
  const size = 1 << accuracy
  const symbols = Array<number>(size).fill(0)
  let free = size
  for (const [symbol, probability] of probabilities.entries()) if (probability < 0) symbols[--free] = symbol
  let position = 0
  for (const [symbol, probability] of probabilities.entries()) {
    for (let cell = 0; cell < probability; cell++) {
      symbols[position] = symbol
      do position = (position + (size >> 1) + (size >> 3) + 3) & (size - 1)
      while (position >= free)
    }
  }
  // Counting each symbol's states up from its probability gives the widths and baselines of Table 21.
  const counters = probabilities.map(Math.abs)
  const states = symbols.map((symbol) => {
    const counter = counters[symbol] ?? 1
    counters[symbol] = counter + 1
    const bits = accuracy - (31 - Math.clz32(counter))
    return { symbol, bits, baseline: (counter << bits) - size }
  })
  return { accuracy, states }
}

/** Little-endian fields of up to 24 bits. */
class Bits {
  position = 0
  readonly #bytes: Uint8Array

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
  }

  read(count: number): number {
    this.position += count
    return this.position > this.#bytes.length * 8 ? fail() : this.#at(this.position - count, count)
  }

  readBack(count: number): number {
    this.position -= count
    return this.#at(this.position, count)
  }

  /** Goes to the highest bit that is set in the last byte. */
  seekEndMark(): void {
    this.position = this.#bytes.length * 8 + 23 - Math.clz32(this.#bytes.at(-1) || fail())
  }

  #at(position: number, count: number): number {
    let word = 0
    for (let index = (position + count - 1) >> 3; index >= position >> 3; index--) {
      word = (word << 8) | (this.#bytes[index] ?? 0)
    }
    return (word >>> (position & 7)) & ((1 << count) - 1)
  }
}

function fail(): never {
  throw corruptZstd()
}
