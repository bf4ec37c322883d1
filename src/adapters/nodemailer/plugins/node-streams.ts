// Node's streams and Buffers, for the programs and plugins that expect them, where the runtime has them.
import { ignore } from '../../../core/errors.ts'
import { unsupported } from '../errors.ts'

/** As much of Node's Readable as is used here. */
export interface NodeReadable extends AsyncIterable<Uint8Array> {
  on(event: 'error', listener: (error: Error) => void): unknown
  pipe<Destination extends object>(destination: Destination): Destination
  destroy(error?: Error): unknown
}

/** Gives a stream that changes the one that it is given. */
export type StreamStep = (input: NodeReadable) => NodeReadable

/** Returns a Buffer, on which programs call `toString()`, or else the bytes as they are. */
export function asBuffer(bytes: Uint8Array): Uint8Array {
  return globalThis.Buffer?.from(bytes) ?? bytes
}

/** Returns a Node stream of `chunks`. */
export function toNodeStream(chunks: AsyncIterable<Uint8Array>, use: string): NodeReadable {
  // Asked for at run time, so that a bundle for a runtime without it has nothing to resolve.
  const streams = globalThis.process?.getBuiltinModule?.('node:stream')
  if (!streams) throw unsupported(use, "This runtime lacks Node's streams. On Workers, set the nodejs_compat flag.")
  // Its `pipe` takes only Node's own types, which users without those types must not need.
  return streams.Readable.from(chunks, { objectMode: false }) as NodeReadable
}

/** Passes `chunks` through each step. A failure reaches the end, so that half a message never looks whole. */
export async function* through(
  chunks: AsyncIterable<Uint8Array>,
  steps: readonly StreamStep[],
): AsyncGenerator<Uint8Array> {
  const first = toNodeStream(chunks, 'a stream plugin that changes the bytes')
  const streams = [first]
  try {
    for (const step of steps) streams.push(step(streams.at(-1) ?? first))
    const last = streams.at(-1) ?? first
    for (const stream of streams) stream.on('error', stream === last ? ignore : (error) => last.destroy(error))
    yield* last
  } finally {
    for (const stream of streams) stream.destroy()
  }
}
