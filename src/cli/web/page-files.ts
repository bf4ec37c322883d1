import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { AnywireError } from '../../index.ts'

/** The built pages' files, by name. */
export type PageFiles = ReadonlyMap<string, string | Uint8Array>

/** Three folders up is the package's root, from src/cli/web and from dist/cli/web alike. */
const PAGE_FOLDER = '../../../dist/web'

export async function readPageFiles(): Promise<PageFiles> {
  const folder = join(import.meta.dirname, PAGE_FOLDER)
  try {
    const names = await readdir(folder)
    return new Map(await Promise.all(names.map(async (name) => [name, await readFile(join(folder, name))] as const)))
  } catch (cause) {
    const message = "The page's files are missing. Reinstall anywire, or in a checkout run `npm run build`."
    throw new AnywireError('UNSUPPORTED', message, { cause })
  }
}
