import type { ConnectionOptions, PeerCertificate } from 'node:tls'
import { runtime } from '#runtime'
import { AnywireError } from '../../core/errors.ts'
import type { Socket as Wire } from '../../core/io/socket.ts'
import { type Group, type GroupName, groupsFor } from '../../core/tls/groups.ts'
import { ClientHandshake } from '../node/client-handshake.ts'
import { nodeError } from '../node/errors.ts'
import { peerCertificate } from '../node/peer-certificate.ts'
import { Socket } from '../node/socket.ts'

/** The SSLRequest message of PostgreSQL's protocol. */
const SSL_REQUEST = [0, 0, 0, 8, 4, 210, 22, 47]

/** A connection to PostgreSQL that turns to TLS in place, which is what its drivers expect of a socket on Workers. */
export class PostgresSocket extends Socket {
  #handshake: ClientHandshake | undefined

  /** Starts the handshake now. What is written from here on waits for it. */
  startTls(options: ConnectionOptions): void {
    this.#secure(options, async () => true, this.bytesWritten === 0)
  }

  /** Asks the server for TLS first. If it has none, `orPlain` goes on without. */
  requestTls(options: ConnectionOptions, orPlain: boolean): void {
    this.#secure(options, async (wire) => {
      await wire.write(Uint8Array.from(SSL_REQUEST))
      const answer = await wire.read()
      if (!answer) throw new AnywireError('CLOSED', 'The server closed the connection when asked for TLS.')
      // Bytes after the answer could have been put there by anyone (CVE-2021-23222).
      const letter = answer.length === 1 ? String.fromCharCode(...answer) : ''
      if (letter === 'S' || (letter === 'N' && orPlain)) return letter === 'S'
      if (letter === 'N') throw nodeError('SSL_NOT_SUPPORTED', 'The server does not support SSL connections.')
      throw nodeError('EPROTO', 'The server did not answer the request for TLS as PostgreSQL does.')
    })
  }

  /** For channel binding. It is empty without TLS. */
  getPeerCertificate(): Partial<PeerCertificate> {
    const leaf = this.#handshake?.verdict?.line[0]
    return leaf ? peerCertificate(leaf) : {}
  }

  #secure(options: ConnectionOptions, agree: (wire: Wire) => Promise<boolean>, isDirect = false): void {
    const secure = async (wire: Wire): Promise<Wire> => {
      this.#handshake = new ClientHandshake(options)
      if (!(await agree(wire))) return wire
      const extras = { sessions: false as const, groups: preferredGroups() }
      const socket = await this.#handshake.run(wire, options.host ?? 'localhost', extras)
      // As in libpq: with no request for TLS, only this shows that it is not another service with the same certificate.
      if (!isDirect || socket.info.alpn === 'postgresql') return socket
      throw nodeError('EPROTO', 'The server did not agree to "postgresql" by ALPN, which sslnegotiation=direct needs.')
    }
    this.layer(secure, () => this.emit('secureConnect'))
  }
}

/** Before version 18 PostgreSQL has only P-256, so a first share of X25519 would cost a round trip. */
function preferredGroups(): GroupName[] {
  const isFirst = ({ name, postQuantum }: Group): number => Number(postQuantum || name === 'secp256r1')
  const { defaults } = groupsFor(runtime.avoidSlowDefaults)
  return defaults.toSorted((a, b) => isFirst(b) - isFirst(a)).map(({ name }) => name)
}
