// Certificates, revocation lists and keys from files, with errors that name the file.

import { AnywireError } from '../index.ts'
import {
  type CrlStore,
  crlStore,
  type Identity,
  type IdentityInput,
  loadIdentity,
  parseCertificates,
  type TrustStore,
  trustStore,
} from '../x509.ts'
import { inCommandTerms, speaksOf } from './advice.ts'
import { EXIT, Failure } from './failure.ts'
import { type NamedFile, nameOf, readBytes } from './files.ts'
import { readSecret } from './secrets.ts'
import { count, warn } from './terminal.ts'

export async function readTrust(option: string, paths: readonly string[], signal: AbortSignal): Promise<TrustStore> {
  const stores: TrustStore[] = []
  for (const path of paths) {
    const file = { option, path }
    const bytes = await readBytes(file, signal)
    const store = naming(file, 'ca', () => trustStore(bytes))
    const [first, ...more] = store.skipped ?? []
    if (first) warn(`${nameOf(file)} has ${count(more.length + 1, 'unreadable certificate')}, left out. ${first}`)
    stores.push(store)
  }
  return trustStore(stores)
}

export async function readCrls(paths: readonly string[], signal: AbortSignal): Promise<CrlStore> {
  const lists: Uint8Array[] = []
  for (const path of paths) {
    const file = { option: 'crl', path }
    const bytes = await readBytes(file, signal)
    // Each file is first parsed alone, so that an error can name it.
    naming(file, 'crl', () => crlStore(bytes))
    lists.push(bytes)
  }
  return crlStore(lists)
}

/** `prefix` comes before the options' names, as in --oauth-pfx. */
export async function readPfx(path: string, signal: AbortSignal, prefix = ''): Promise<Identity> {
  const file = { option: `${prefix}pfx`, path }
  return unlock({ pfx: await readBytes(file, signal) }, file, 'pfx', '', signal)
}

export async function readIdentity(
  certPath: string,
  keyPath: string | undefined,
  signal: AbortSignal,
  prefix = '',
): Promise<Identity> {
  const certFile = { option: `${prefix}cert`, path: certPath }
  const keyFile = keyPath === undefined ? certFile : { option: `${prefix}key`, path: keyPath }
  const certBytes = await readBytes(certFile, signal)
  const files = {
    cert: naming(certFile, 'the input', () => parseCertificates(certBytes)),
    key: keyFile === certFile ? certBytes : await readBytes(keyFile, signal),
  }
  const hint = keyFile === certFile ? ` If the key is in another file, pass --${prefix}key.` : ''
  return unlock(files, keyFile, 'key', hint, signal)
}

/** Asks for a passphrase only if `file` needs one. The library knows that file as `option`. */
async function unlock(
  input: IdentityInput,
  file: NamedFile,
  option: string,
  hint: string,
  signal: AbortSignal,
): Promise<Identity> {
  try {
    return await loadIdentity(input).catch(async (error: unknown) => {
      if (!(error instanceof AnywireError && speaksOf(error, 'passphrase'))) throw error
      const passphrase = await readSecret('ANYWIRE_KEY_PASSPHRASE', `passphrase for ${nameOf(file)}`, signal)
      return loadIdentity({ ...input, passphrase })
    })
  } catch (error) {
    throw fileFault(error, file, option, hint)
  }
}

function naming<T>(file: NamedFile, option: string, parse: () => T): T {
  try {
    return parse()
  } catch (error) {
    throw fileFault(error, file, option)
  }
}

function fileFault(error: unknown, file: NamedFile, option: string, hint = ''): unknown {
  if (!(error instanceof AnywireError)) return error
  const named = inCommandTerms(error, { [option]: nameOf(file) })
  return new Failure(error.code, (speaksOf(error, option) ? named : `${nameOf(file)}: ${named}`) + hint, EXIT.file)
}
