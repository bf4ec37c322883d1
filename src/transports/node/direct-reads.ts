import type { OnReadOpts } from 'node:net'
import { versions } from 'node:process'
import { isOnWorkers } from '../workers/on-workers.ts'

/** The most bytes in one read. */
const SIZE = 262_144

/** One buffer serves every socket, since Node fills it and calls back without running anything in between. */
let buffer: Uint8Array | undefined

/**
 * The `onread` option of `node:net`, which gives `receive` a copy of each read. Without it, Node allocates 64 KiB for
 * every read and passes that through a Readable. Other runtimes' `node:net` may fill the buffer later, so they get none.
 */
export function directReads(receive: (chunk: Uint8Array) => void): { onread?: OnReadOpts } {
  if (versions.bun || versions.deno || isOnWorkers()) return {}
  buffer ??= new Uint8Array(SIZE)
  const callback = (length: number, filled: Uint8Array): boolean => {
    receive(filled.slice(0, length))
    return true
  }
  return { onread: { buffer, callback } }
}
