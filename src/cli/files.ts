// Reading the files that options name. "-" is standard input.
import { createReadStream, openAsBlob } from 'node:fs'
import { open, stat } from 'node:fs/promises'
import { addAbortSignal, type Readable } from 'node:stream'
import { usage } from './command.ts'
import { Failure, fileFailure } from './failure.ts'
import { note } from './terminal.ts'

/** The most that is held in memory of one file or pipe. */
const MEMORY_LIMIT = 256 * 2 ** 20
/** Past this size, a regular file is read only as it is sent. */
const LARGE = 2 ** 20

/** A file, and the option that named it. */
export interface NamedFile {
  readonly option: string
  readonly path: string
}

let readerOfInput: string | undefined

export function nameOf({ option, path }: NamedFile): string {
  if (path === '-') return `standard input (--${option})`
  // A key that was pasted in place of its path must not reach a log.
  return /-----BEGIN|\n|^[\w+/=]{100,}$/.test(path) ? `--${option}, which takes a path` : `"${path}" (--${option})`
}

export async function readBytes(file: NamedFile, signal: AbortSignal): Promise<Buffer<ArrayBuffer>> {
  const chunks: Buffer[] = []
  let size = 0
  try {
    const stream = file.path === '-' ? takeInput(file.option) : createReadStream(file.path)
    if (stream === process.stdin && process.stdin.isTTY) note(`Reading --${file.option}. End it with Ctrl-D.`)
    for await (const chunk of addAbortSignal(signal, stream)) {
      size += chunk.length
      if (size > MEMORY_LIMIT) throw new Failure('FILE', `Cannot read ${nameOf(file)}: it is over 256 MiB.`)
      chunks.push(chunk)
    }
  } catch (error) {
    signal.throwIfAborted()
    throw fileFailure('read', nameOf(file), error)
  }
  return Buffer.concat(chunks)
}

/** A file's bytes, of any size. A file that cannot be read fails here, before anything is sent. */
export async function readBlob(file: NamedFile, signal: AbortSignal): Promise<Blob> {
  const stats = file.path === '-' ? undefined : await stat(file.path).catch(() => undefined)
  if (!stats?.isFile() || stats.size <= LARGE) return new Blob([await readBytes(file, signal)])
  try {
    await (await open(file.path)).close()
  } catch (error) {
    throw fileFailure('read', nameOf(file), error)
  }
  const blob = await openAsBlob(file.path)
  // Some versions of Node keep only 32 bits of the size.
  if (blob.size !== stats.size) throw new Failure('FILE', `Cannot read ${nameOf(file)}: it is changing, or over 4 GiB.`)
  return blob
}

/** Standard input, which only one option can have. */
export function takeInput(option: string): Readable {
  if (readerOfInput) throw usage(`--${readerOfInput} and --${option} cannot both read standard input.`)
  readerOfInput = option
  return process.stdin
}
