// Adds what a connection string says about TLS to the `ssl` option, which holds options of `node:tls`.

import fs from 'node:fs'
import type { ConnectionOptions } from 'node:tls'
import { copyOptions } from '../../core/copy-options.ts'
import { invalid, messageOf, printable } from '../../core/errors.ts'
import { type Parameters, versionRangeOf } from './libpq-parameters.ts'

/** A copy of the `ssl` option. */
export function copySsl(ssl: ConnectionOptions): ConnectionOptions {
  // pg hides the key of an object that it has seen, and a program may give the same object to withTls later.
  return copyOptions({ ...ssl, ...(ssl.key ? { key: ssl.key } : {}) }, ['secureContext'])
}

/** Whether `withParameters` has anything to add. */
export function hasTlsOptions(parameters: Parameters): boolean {
  const { sslcert, sslkey, sslpassword, sslcrl, sslcrldir, sslcertmode } = parameters
  const [min, max] = versionRangeOf(parameters)
  const texts = [rootFileOf(parameters), sslcert, sslkey, sslpassword, sslcrl, sslcrldir]
  return texts.some(Boolean) || sslcertmode === 'disable' || min === max
}

/** The file of CAs. `system` names no file: it asks for the public roots, which are the default. */
export function rootFileOf({ sslrootcert }: Parameters): string | undefined {
  return sslrootcert === 'system' ? undefined : sslrootcert
}

/**
 * `ssl` with the string's files and limits. Where both name a CA or a client certificate, `ssl` wins. Revocation lists
 * add up, and only versions that both allow are left. Files are read at each call, so a renewed one takes effect.
 */
export function withParameters(ssl: ConnectionOptions, parameters: Parameters): ConnectionOptions {
  if (!hasTlsOptions(parameters)) return { ...ssl }
  if (ssl.secureContext) {
    throw invalid(
      "The connection string's TLS files and versions cannot be added to `ssl.secureContext`. Use only one.",
    )
  }
  const rootFile = rootFileOf(parameters)
  const crl = [ssl.crl || [], crlsOf(parameters).flatMap(splitPem)].flat()
  return {
    ...ssl,
    ...(rootFile && !ssl.ca && { ca: read('sslrootcert', rootFile) }),
    ...(crl.length > 0 && { crl }),
    ...identityOf(ssl, parameters),
    ...versionsOf(ssl, parameters),
  }
}

function identityOf(
  ssl: ConnectionOptions,
  { sslcert, sslkey, sslpassword, sslcertmode }: Parameters,
): ConnectionOptions {
  if (sslcertmode === 'disable') return { cert: undefined, key: undefined, pfx: undefined }
  if (ssl.pfx) return {}
  const cert = ssl.cert || (sslcert && read('sslcert', sslcert))
  const key = ssl.key || (sslkey && read('sslkey', sslkey))
  if (sslcert && !key) throw missingKey()
  return { cert, key, passphrase: ssl.passphrase ?? sslpassword }
}

export function missingKey(): Error {
  return invalid('The connection string has sslcert, so it needs sslkey too.')
}

function versionsOf({ minVersion, maxVersion }: ConnectionOptions, parameters: Parameters): ConnectionOptions {
  const [min, max] = versionRangeOf(parameters)
  if (min !== max) return {}
  if ((minVersion ?? min) <= min && (maxVersion ?? max) >= max) return { minVersion: min, maxVersion: max }
  throw invalid(`The connection string allows only ${min}, which \`ssl\` rules out.`)
}

function crlsOf({ sslcrl, sslcrldir }: Parameters): Buffer[] {
  const crls = sslcrl ? [read('sslcrl', sslcrl)] : []
  if (!sslcrldir) return crls
  // `openssl rehash` names each list after its issuer's hash, as in 1a2b3c4d.r0. libpq reads only such files.
  const names = attempt('sslcrldir', sslcrldir, () => fs.readdirSync(sslcrldir))
  const lists = names.filter((name) => /^[\da-f]{8}\.r\d+$/.test(name))
  if (crls.length + lists.length === 0) throw invalid('sslcrldir holds no revocation list. Run `openssl rehash` on it.')
  return [...crls, ...lists.map((name) => read('sslcrldir', `${sslcrldir}/${name}`))]
}

/** Node reads only the first list of a PEM file, and libpq reads them all. */
function splitPem(file: Buffer): (string | Buffer)[] {
  return (
    file
      .toString('latin1')
      .replace(/\r\n?/g, '\n')
      .match(/-----BEGIN X509 CRL-----[^-]*-----END X509 CRL-----/g) ?? [file]
  )
}

function read(parameter: string, path: string): Buffer {
  const bytes = attempt(parameter, path, () => fs.readFileSync(path))
  // An empty `ca` would mean the public roots, and an empty `crl` no check.
  if (bytes.length === 0) throw invalid(`The connection string's ${parameter}, "${printable(path)}", is empty.`)
  return bytes
}

/** Keeps the system's error and its code, such as ENOENT, and adds which parameter caused it. */
function attempt<T>(parameter: string, path: string, work: () => T): T {
  try {
    return work()
  } catch (cause) {
    const problem = `The connection string's ${parameter}, "${printable(path)}", cannot be read (${printable(messageOf(cause))}).`
    const error = new Error(`${problem} Where there are no files, as on Workers, give the content in \`ssl\`.`, {
      cause,
    })
    throw Object.assign(error, { code: Reflect.get(Object(cause), 'code') })
  }
}
