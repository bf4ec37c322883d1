import process from 'node:process'
import type { ConnectionOptions, DetailedPeerCertificate, TLSSocket } from 'node:tls'
import { AnywireError, messageOf } from '../../core/errors.ts'
import { decodeLatin1 } from '../../core/io/bytes.ts'
import { parseIp } from '../../core/io/host.ts'
import type { Socket } from '../../core/io/socket.ts'
import type { PlatformInfo, PlatformRequest, PlatformTls } from '../../core/tls/support.ts'
import { NodeTlsSocket } from './tls-socket.ts'

const EVERYWHERE = [
  'serverName',
  'ca',
  'identity',
  'alpn',
  'versions',
  'allowTruncation',
  'dangerouslySkipVerification',
]

/**
 * Uses `node:tls` as a runtime's own TLS. Bun and Deno accept some options but ignore them, so each runtime lists in
 * `extraOptions` those that it really honours.
 */
export function nodeTls(name: string, extraOptions: readonly string[]): PlatformTls {
  return {
    name,
    options: [...EVERYWHERE, ...extraOptions],
    async upgrade(inner, request) {
      const socket = start(inner, request, name)
      const { keyLog } = request
      if (keyLog) socket.onKeyLog((line) => keyLog(decodeLatin1(line).trim()))
      try {
        await socket.handshake()
      } catch (error) {
        await socket.abort()
        throw error
      }
      return { socket, info: infoOf(socket.stream) }
    },
  }
}

function start(inner: Socket, request: PlatformRequest, name: string): NodeTlsSocket {
  try {
    return new NodeTlsSocket(inner, optionsOf(request))
  } catch (cause) {
    throw new AnywireError('UNSUPPORTED', `${name}'s own TLS cannot honour the options: ${messageOf(cause)}`, { cause })
  }
}

function optionsOf(request: PlatformRequest): ConnectionOptions {
  const { ca, identity, alpn, cipherSuites, groups } = request
  const host = request.serverName.replace(/\.$/, '')
  const versions = usableVersions(request)
  return {
    host,
    // RFC 6066 §3: an IP address is verified, but never sent.
    ...(!parseIp(host) && { servername: host }),
    // Always given, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn verification off.
    rejectUnauthorized: !request.dangerouslySkipVerification,
    minVersion: versions.includes('1.2') ? 'TLSv1.2' : 'TLSv1.3',
    maxVersion: versions.includes('1.3') ? 'TLSv1.3' : 'TLSv1.2',
    ...identity,
    ...(ca && { ca: [...ca] }),
    ...(alpn?.length && { ALPNProtocols: [...alpn] }),
    ...(cipherSuites && { ciphers: cipherSuites.map(openSslName).join(':') }),
    ...(groups && { ecdhCurve: groups.map((group) => OPENSSL_GROUPS[group] ?? group).join(':') }),
  }
}

/** Given no suite for a version, OpenSSL would use its default ones. */
function usableVersions({ versions = ['1.3', '1.2'], cipherSuites }: PlatformRequest): readonly string[] {
  const usable = versions.filter((version) => cipherSuites?.some((suite) => versionOf(suite) === version) ?? true)
  if (usable.length === 0) throw new Error('none of cipherSuites is for one of versions.')
  return usable
}

function versionOf(suite: string): '1.2' | '1.3' {
  return suite.includes('_WITH_') ? '1.2' : '1.3'
}

const OPENSSL_GROUPS: Record<string, string> = { x25519: 'X25519', secp256r1: 'prime256v1' }

function openSslName(suite: string): string {
  const name =
    versionOf(suite) === '1.3'
      ? suite
      : suite
          .replace(/^TLS_(RSA_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
          .replace('AES_', 'AES')
          .replaceAll('_', '-')
  if (!process.getBuiltinModule('node:tls').getCiphers().includes(name.toLowerCase()))
    throw new Error(`it lacks ${suite}, which is in cipherSuites.`)
  return name
}

function infoOf(stream: TLSSocket): PlatformInfo {
  const key = stream.getEphemeralKeyInfo()
  const group = key && 'name' in key ? key.name : undefined
  return {
    version: stream.getProtocol() === 'TLSv1.3' ? '1.3' : '1.2',
    cipherSuite: stream.getCipher().standardName,
    group: Object.keys(OPENSSL_GROUPS).find((ours) => OPENSSL_GROUPS[ours] === group) ?? group,
    alpn: stream.alpnProtocol || undefined,
    resumed: false,
    peerCertificates: chainOf(stream.getPeerCertificate(true)),
  }
}

function chainOf(leaf: DetailedPeerCertificate): Uint8Array[] {
  // A root is its own issuer.
  const chain = new Set<DetailedPeerCertificate>()
  for (let link = leaf; link?.raw && !chain.has(link); link = link.issuerCertificate) chain.add(link)
  return [...chain].map(({ raw }) => new Uint8Array(raw))
}
