// Who owns a buffer, and so who may free it early. No other file detaches a buffer.
//
// 1. Bytes that a user holds, or could have kept, are never changed or freed. That covers all that a user passes in, all
//    that we hand out, and all that goes through a socket that a user wrote, wrapped or spied on.
// 2. A buffer that we allocated, and that has not left our code, may be freed by the code that allocated it: `free`.
// 3. A buffer may be freed after it has crossed a socket only if the `read` or `write` that it crossed is one of ours.
//    `releaserOf` and `writeAndFree` check that by the identity of the function, which no wrapper can share.
//
// Freeing early is worth this care because collectors free dead buffers late. Without it on Node, a 10 MB attachment
// takes 27% more CPU time, and a streamed one of 100 MB takes about 20 MB more memory.
import { join } from './bytes.ts'
import type { Sink, Source } from './socket.ts'

/** Frees a chunk that its reader has finished with. It may decline, as when the buffer holds other bytes too. */
export type Release = (chunk: Uint8Array) => void

/** Smaller arrays are left to the collector. Merely asking a very small one for its buffer makes V8 allocate one. */
export const SMALLEST_FREED = 8192

const ownReads = /* @__PURE__ */ new WeakMap<Source['read'], Release>()
const ownWrites = /* @__PURE__ */ new WeakSet<Sink['write']>()

/** Frees the whole buffer behind `bytes`, which leaves every view of it empty. Nobody else may hold that buffer. */
export function free(bytes: Uint8Array): void {
  if (bytes.length < SMALLEST_FREED) return
  const memory: { byteLength: number; transfer?(length: number): unknown } = bytes.buffer
  memory.transfer?.(0)
}

/** Declares that this method of one of our sockets gives chunks that nobody else has seen, and says how to free one. */
export function declareOwnReads(read: Source['read'], release: Release): void {
  ownReads.set(read, release)
}

/** Declares that this method of one of our sockets shows its data to nobody, and keeps none once it has settled. */
export function declareOwnWrites(write: Sink['write']): void {
  ownWrites.add(write)
}

/** Returns the function that frees what `source.read()` would give if it were called now, if that may be freed. */
export function releaserOf(source: Source): Release | undefined {
  return ownReads.get(source.read)
}

/** Writes `parts` as one piece, and frees them if the sink is ours. Nobody but the caller may hold their buffers. */
export async function writeAndFree(sink: Sink, parts: readonly Uint8Array[]): Promise<void> {
  const bytes = join(parts)
  const isOurs = ownWrites.has(sink.write)
  await sink.write(bytes)
  if (isOurs) for (const part of [bytes, ...parts]) free(part)
}
