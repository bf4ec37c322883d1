import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'

const folder = new URL('../../../shared/vectors/', import.meta.url)

/** The file's bytes, or null where the public test data is absent. CI requires it, unless told otherwise. */
export async function readVector(file) {
  if (existsSync(folder)) return readFile(new URL(file, folder))
  if (process.env.CI && process.env.ANYWIRE_VECTORS !== 'optional')
    throw new Error('../shared/vectors is required under CI')
  return null
}
