// Turns the options of `node:tls` into ours. Each is read by name, because drivers pass inherited and hidden ones.

import type { ConnectionOptions, SecureContextOptions } from 'node:tls'
import { copyOptions } from '../../core/copy-options.ts'
import { printable } from '../../core/errors.ts'
import { decodeUtf8 } from '../../core/io/bytes.ts'
import type { GroupName } from '../../core/tls/groups.ts'
import type { TlsOptions } from '../../core/tls/options.ts'
import type { Version } from '../../core/tls/suites.ts'
import type { HostCheck } from '../../core/x509/host-check.ts'
import { checkOptional, checkType } from './arguments.ts'
import { suitesOf } from './ciphers.ts'
import { nodeError, unavailable } from './errors.ts'
import { peerCertificate } from './peer-certificate.ts'
import { checkServerIdentity } from './server-identity.ts'

/**
 * The options of `tls.connect` for `anywire/tls`. Names that Node does not know are ignored, as it ignores them.
 *
 * @throws an error with one of Node's codes for a bad value, or for a security option that cannot be honoured.
 */
export function toTlsOptions(options: ConnectionOptions): TlsOptions {
  refuse(options, ['secureContext'])
  const { servername, rejectUnauthorized } = options
  const check = identityCheckOf(options)
  const hostCheck: HostCheck = (host, leaf) => {
    const error = check(host, peerCertificate(leaf))
    if (error) throw error
  }
  const { crl, requireCrl, ...context } = contextOptionsOf(options)
  return {
    ...context,
    ...connectionOptionsOf(options),
    serverName: servername || undefined,
    ...(rejectUnauthorized === false ? { dangerouslySkipVerification: true } : { hostCheck, crl, requireCrl }),
  }
}

/** A copy of the options that `tls.createSecureContext` takes. As in Node, an empty value counts as none. */
export function contextOptionsOf(options: SecureContextOptions): TlsOptions {
  refuse(options, ['sigalgs', 'clientCertEngine', 'privateKeyEngine', 'privateKeyIdentifier'])
  const { ca, crl, ciphers, ecdhCurve, secureOptions } = options
  const crls = [crl || []].flat()
  if (ciphers) checkType(ciphers, 'ciphers', 'string')
  if (ecdhCurve) checkType(ecdhCurve, 'ecdhCurve', 'string')
  return copyOptions({
    ca: ca || undefined,
    // Node asks for a CRL from every issuer as soon as it has one.
    ...(crls.length > 0 && { crl: crls, requireCrl: true }),
    identity: identityOf(options),
    versions: versionsOf(options),
    cipherSuites: ciphers ? suitesOf(ciphers) : undefined,
    groups: ecdhCurve && ecdhCurve !== 'auto' ? groupsOf(ecdhCurve) : undefined,
    ...(Number(secureOptions) & SSL_OP_NO_RENEGOTIATION ? { renegotiation: false } : {}),
  })
}

/** The options that belong to one connection and not to a secure context, except those about verifying the server. */
export function connectionOptionsOf(options: ConnectionOptions): TlsOptions {
  refuse(options, ['pskCallback', 'requestOCSP'])
  const { ALPNProtocols } = options
  return { alpn: ALPNProtocols ? protocolsOf(ALPNProtocols) : undefined }
}

/** The user's `checkServerIdentity`, or else the default. */
export function identityCheckOf({ checkServerIdentity: check }: ConnectionOptions): typeof checkServerIdentity {
  checkOptional(check, 'checkServerIdentity', 'function')
  return check ?? checkServerIdentity
}

/** Throws if one of these options is set. */
export function refuse(options: object, names: readonly string[]): void {
  const name = names.find((each) => Reflect.get(options, each))
  if (name) throw unavailable(`anywire cannot honour the \`${name}\` option. Leave it out.`)
}

function identityOf({ cert, key, pfx, passphrase }: SecureContextOptions): TlsOptions['identity'] {
  const [archive, ...archives] = [pfx || []].flat()
  const [secret, ...secrets] = [key || []].flat()
  if (archives.length + secrets.length > 0 || (archive && secret)) {
    throw unavailable('anywire takes one client certificate: give one `pfx`, or one `key` with its `cert`.')
  }
  const shared = passphrase ?? undefined
  if (typeof archive === 'object' && 'buf' in archive)
    return { pfx: archive.buf, passphrase: archive.passphrase || shared }
  if (archive) return { pfx: archive, passphrase: shared }
  // Given a certificate without a key, or a key without a certificate, Node connects with neither.
  if (!cert || !secret) return undefined
  if (typeof secret === 'object' && 'pem' in secret)
    return { cert, key: secret.pem, passphrase: secret.passphrase ?? shared }
  return { cert, key: secret, passphrase: shared }
}

const SSL_OP_NO_RENEGOTIATION = 0x4000_0000
const VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']
/** SSL_OP_NO_TLSv1_2 and SSL_OP_NO_TLSv1_3 in `secureOptions`. */
const TURNED_OFF = { '1.2': 0x800_0000, '1.3': 0x2000_0000 }

function versionsOf({ minVersion, maxVersion, secureProtocol, secureOptions }: SecureContextOptions): Version[] {
  if (secureProtocol && (minVersion || maxVersion)) {
    const message = '`secureProtocol` cannot go with `minVersion` or `maxVersion`.'
    throw nodeError('ERR_TLS_PROTOCOL_VERSION_CONFLICT', message, TypeError)
  }
  const [min, max] = secureProtocol ? rangeOf(secureProtocol) : [minVersion ?? 'TLSv1.2', maxVersion ?? 'TLSv1.3']
  for (const version of [min, max]) {
    if (VERSIONS.includes(version)) continue
    const message = `"${printable(String(version))}" is not a TLS version. Use 'TLSv1.2' or 'TLSv1.3'.`
    throw nodeError('ERR_TLS_INVALID_PROTOCOL_VERSION', message, TypeError)
  }
  const versions = (['1.3', '1.2'] as const).filter(
    (version) => min <= `TLSv${version}` && `TLSv${version}` <= max && !(Number(secureOptions) & TURNED_OFF[version]),
  )
  if (versions.length > 0) return versions
  const message = '`minVersion`, `maxVersion`, `secureProtocol` and `secureOptions` must allow TLS 1.2 or 1.3.'
  throw nodeError('ERR_SSL_NO_PROTOCOLS_AVAILABLE', message)
}

function rangeOf(method: string): [string, string] {
  const name = /^(TLS|SSLv23|TLSv1|TLSv1_[12])_(client_)?method$/.exec(method)?.[1]?.replace('_', '.')
  if (!name) {
    const message = `"${printable(String(method))}" in \`secureProtocol\` is not a method of a TLS client.`
    throw nodeError('ERR_TLS_INVALID_PROTOCOL_METHOD', message, TypeError)
  }
  if (name === 'TLS') return ['TLSv1', 'TLSv1.3']
  return name === 'SSLv23' ? ['TLSv1', 'TLSv1.2'] : [name, name]
}

const GROUPS: readonly [RegExp, GroupName][] = [
  [/^X25519MLKEM768$/i, 'X25519MLKEM768'],
  [/^X25519$/i, 'x25519'],
  [/^(P-256|prime256v1|secp256r1)$/i, 'secp256r1'],
  [/^(P-384|secp384r1)$/i, 'secp384r1'],
  [/^(P-521|secp521r1)$/i, 'secp521r1'],
]

/** Groups that we lack are left out, which is safe: we still offer nothing that the list forbids. */
function groupsOf(curves: string): GroupName[] {
  const groups = curves.split(':').flatMap((curve) => GROUPS.find(([names]) => names.test(curve))?.[1] ?? [])
  if (groups.length > 0) return groups
  const known = GROUPS.map(([, name]) => name).join(', ')
  throw nodeError('ERR_CRYPTO_OPERATION_FAILED', `\`ecdhCurve\` must name one of ${known}.`)
}

/** A list of names, or the bytes of the extension, in which each name follows its length. */
function protocolsOf(protocols: NonNullable<ConnectionOptions['ALPNProtocols']>): string[] {
  if (!ArrayBuffer.isView(protocols))
    return [protocols].flat().map((name) => (typeof name === 'string' ? name : decodeUtf8(name)))
  const names: string[] = []
  let rest = new Uint8Array(protocols.buffer, protocols.byteOffset, protocols.byteLength)
  for (let length = rest[0]; length !== undefined; length = rest[0]) {
    if (length >= rest.length) throw nodeError('ERR_INVALID_ARG_VALUE', '`ALPNProtocols` is cut short.', TypeError)
    names.push(decodeUtf8(rest.subarray(1, 1 + length)))
    rest = rest.subarray(1 + length)
  }
  return names
}
