import type { Socket } from '../io/socket.ts'
import type { Wording } from '../wording.ts'
import type { TlsInfo } from './info.ts'

/** A Socket whose handshake is done. `close` and `closeWrite` send close_notify; `abort` does not. */
export interface TlsSocket extends Socket, AsyncDisposable {
  readonly info: TlsInfo
  abort(): Promise<void>
  /** Derives `length` bytes that only the two ends of this connection know (RFC 9846 §7.5, RFC 5705). */
  exportKeyingMaterial(label: string, length: number, context?: Uint8Array): Uint8Array
  /** TLS 1.3: moves on to new keys, and asks the peer to. It also happens by itself before a key wears out. */
  updateKeys(): Promise<void>
  /** @internal Why the server may be about to hang up. It is set from its request for a certificate until its first data. */
  readonly refusalHint?: Wording | string | undefined
  /** @internal Whether this client has sent a certificate on this connection. The platform's TLS does not tell. */
  readonly sentCertificate?: boolean
}
