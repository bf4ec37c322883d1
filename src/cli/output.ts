// Writes received bytes. A pipe or a file gets them unchanged, and a terminal gets them only as escaped text.
import { isUtf8 } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import { access, constants, type FileHandle, open, realpath, rename, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { isatty } from 'node:tty'
import { usage } from './command.ts'
import { Failure, fileFailure } from './failure.ts'
import { print, printableLines } from './terminal.ts'
import { decoderFor } from './text-file.ts'

export interface Output {
  write(bytes: Uint8Array): Promise<void>
  /** Says that everything has come. */
  finish(): Promise<void>
  /** Cleans up. Call it in any case. */
  close(): Promise<void>
}

/** Standard output. On a terminal, controls are escaped, and binary data is an error that ends with `advice`. */
export function standardOutput(advice: string, charset = 'utf-8'): Output {
  if (!process.stdout.isTTY) return { write: print, finish: async () => {}, close: async () => {} }
  const decoder = decoderFor(charset) ?? new TextDecoder()
  let heldReturn = ''
  let lineOpen = false
  const show = async (text: string): Promise<void> => {
    if (text.includes('\0')) throw usage(`The output is binary, which would garble the terminal. ${advice}`)
    if (text === '') return
    lineOpen = !text.endsWith('\n')
    await print(printableLines(text))
  }
  return {
    write(bytes) {
      const text = heldReturn + decoder.decode(bytes, { stream: true })
      // A CR at the end is held back, because its LF may be in the next chunk.
      heldReturn = text.endsWith('\r') ? '\r' : ''
      return show(heldReturn ? text.slice(0, -1) : text)
    },
    finish: () => show(heldReturn + decoder.decode()),
    close: async () => (lineOpen ? print('\n') : undefined),
  }
}

/** A file that appears under its name only once it is whole. Until then, an older file of that name is left alone. */
export async function fileOutput(path: string): Promise<Output> {
  const guard = <T>(work: Promise<T>): Promise<T> =>
    work.catch((error: unknown) => Promise.reject(fileFailure('write', `"${path}"`, error)))
  const { handle, move } = await guard(openTarget(path))
  return {
    write: (bytes) => guard(handle.writeFile(bytes)),
    async finish() {
      if (move) await guard(handle.sync())
      await guard(handle.close())
      if (move) await guard(rename(move.from, move.to))
    },
    async close() {
      await guard(handle.close().finally(() => move && rm(move.from, { force: true })))
    },
  }
}

/** Bytes as a JSON string that loses none of them. */
export function asJsonText(bytes: Buffer): { text: string; encoding: 'utf8' | 'base64' } {
  const encoding = isUtf8(bytes) ? 'utf8' : 'base64'
  return { text: bytes.toString(encoding), encoding }
}

async function openTarget(path: string): Promise<{ handle: FileHandle; move?: { from: string; to: string } }> {
  if (/(^|\/)$/.test(path)) throw new Failure('FILE', `Cannot write "${path}": give the name of a file.`)
  const existing = await stat(path).catch(() => undefined)
  // A device or a pipe, such as /dev/null, must be written to and not replaced.
  if (existing && !existing.isFile()) {
    const handle = await open(path, 'w')
    if (isatty(handle.fd)) throw usage(`"${path}" is a terminal. Leave out -o to see the body.`)
    return { handle }
  }
  if (existing) await access(path, constants.W_OK)
  const to = existing ? await realpath(path) : path
  const from = join(dirname(to), `.anywire-${randomBytes(6).toString('hex')}.part`)
  return { handle: await open(from, 'wx', (existing?.mode ?? 0o666) & 0o777), move: { from, to } }
}
