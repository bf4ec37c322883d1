import { Reader } from '../../io/reader.ts'
import type { Source } from '../../io/socket.ts'
import type { Content } from '../content.ts'
import { type Field, listOf } from '../fields.ts'
import { Refusal } from '../refusal.ts'
import type { HttpRuntime } from '../runtime.ts'
import { Tolerance } from '../tolerance.ts'
import { ForgivingInflater } from './forgiving-inflater.ts'
import { PlatformDecoder, unsupported } from './platform-decoder.ts'
import { ZstdDecoder } from './zstd.ts'

export const DEFAULT_BODY_LIMIT = 1_073_741_824
const MAX_CODINGS = 5

/** The headers that describe the encoded bytes, and would be false beside the decoded ones. */
export const ENCODING_FIELDS = ['content-encoding', 'content-length'] as const

interface Context {
  runtime: HttpRuntime
  sizeLimit: number
  tolerance: Tolerance
}

/** The content codings that we can undo (RFC 9110 §8.4.1). */
const DECODERS: Readonly<Record<string, (input: Reader, context: Context) => Content>> = {
  gzip: (input, context) => inflate(input, 'gzip', context),
  'x-gzip': (input, context) => inflate(input, 'gzip', context),
  deflate: (input, context) => inflate(input, 'deflate', context),
  br: (input, { runtime }) => new PlatformDecoder(input, runtime, 'brotli'),
  zstd: (input, { sizeLimit }) => new ZstdDecoder(input, sizeLimit),
}

function inflate(input: Reader, format: 'gzip' | 'deflate', { runtime, tolerance }: Context): Content {
  const Decoder = tolerance.takes('missing checksum') ? ForgivingInflater : PlatformDecoder
  return new Decoder(input, runtime, format)
}

/** The value for Accept-Encoding. */
export function acceptedCodings(runtime: HttpRuntime): string {
  return runtime.prefersBrotli ? 'gzip, deflate, br, zstd' : 'gzip, deflate, zstd'
}

/** The content codings to undo, in the order in which they were applied. */
export function codingsOf(fields: readonly Field[], tolerance: Tolerance = new Tolerance('server')): string[] {
  const takesUnknown = tolerance.takes('unknown content coding')
  const codings = listOf(fields, 'content-encoding').filter(
    (coding) => coding !== 'identity' && !(takesUnknown && coding === 'none'),
  )
  if (codings.length > MAX_CODINGS) {
    throw new Refusal(415, 'LIMIT', `The body has more content codings than the limit of ${MAX_CODINGS}.`)
  }
  const unknown = codings.find((coding) => !Object.hasOwn(DECODERS, coding))
  if (unknown === undefined) return codings
  // Servers put charsets and the like here, and the Fetch standard then leaves the body alone. But "gzip;q=1" is gzip.
  if (takesUnknown && !/["=;*]/.test(codings.join())) return []
  throw unsupported(unknown)
}

/** Undoes `codings` on demand. `limit.size` caps the input and the output of each one. */
export function decode(
  encoded: Content,
  codings: string[],
  runtime: HttpRuntime,
  limit: SizeLimit,
  tolerance: Tolerance = new Tolerance('server'),
): Content {
  const stages = [encoded]
  let output = capped(encoded, limit)
  for (const coding of codings.toReversed()) {
    const stage = DECODERS[coding]?.(new Reader(output), { runtime, sizeLimit: limit.size, tolerance })
    if (!stage) throw unsupported(coding)
    stages.push(stage)
    output = capped(stage, limit)
  }
  const cancel = (reason: unknown): void => {
    for (const stage of stages) stage.cancel(reason)
  }
  const fail = (error: unknown): never => {
    cancel(error)
    throw error
  }
  return { read: () => output.read().catch(fail), cancel }
}

/** A cap on a body, and the option that sets it. */
export interface SizeLimit {
  size: number
  option: string
}

export function tooLarge({ size, option }: SizeLimit): Refusal {
  return new Refusal(413, 'LIMIT', `The body is larger than the limit of ${size} bytes (${option}).`)
}

function capped(source: Source, limit: SizeLimit): Source {
  let total = 0
  return {
    async read() {
      const chunk = await source.read()
      total += chunk?.length ?? 0
      if (total > limit.size) throw tooLarge(limit)
      return chunk
    },
  }
}
