// The options as users write them. settings.ts checks them.
import type { HostCheck } from '../x509/host-check.ts'
import type { IdentityInput } from '../x509/keys/identity.ts'
import type { CrlInput } from '../x509/revocation/crl-store.ts'
import type { OcspMode } from '../x509/revocation/staple.ts'
import type { TrustInput } from '../x509/roots/trust-store.ts'
import type { GroupName } from './groups.ts'
import type { SessionStore } from './resumption/session-slot.ts'
import type { Version } from './suites.ts'
import type { TlsTraceEvent } from './tracer.ts'

/** The options that clients and servers share. */
export interface TlsCommonOptions {
  /** Application protocols, best first, such as `['http/1.1']`. */
  alpn?: readonly string[] | undefined
  /** The versions that are allowed. The default is `['1.3', '1.2']`; a server needs `'1.3'` in the list, and speaks only that. */
  versions?: readonly Version[] | undefined
  /** IANA names, best first. The default is `cipherSuites.recommended`. */
  cipherSuites?: readonly string[] | undefined
  /** Key exchange groups, best first. */
  groups?: readonly GroupName[] | undefined
  /** Takes each line of the NSS key log format, with no line end. Whoever has the lines can read the connection. */
  keyLog?: ((line: string) => void) | undefined
  /** Called for each handshake message and alert. The events hold no secret. */
  trace?: ((event: TlsTraceEvent) => void) | undefined
  /** Treats an end without close_notify as clean. Safe only if the protocol inside marks its own ends. */
  allowTruncation?: boolean | undefined
}

/** The options of a TLS client, also found under `tls` in mail and HTTP. */
export interface TlsOptions extends TlsCommonOptions {
  /** The certificates to trust, in place of Mozilla's roots. */
  ca?: TrustInput | undefined
  /** The name to send and to verify, where that is not `host`. */
  serverName?: string | undefined
  /**
   * How the certificate is tied to the host: `'strict'` (the default), `'common-name'`, `'none'`, or a function that throws
   * to refuse. It runs before a client certificate or any data is sent, and in resumed handshakes too.
   */
  hostCheck?: HostCheck | undefined
  /** A client certificate and its key, sent if the server asks. */
  identity?: IdentityInput | undefined
  /** Base64 SHA-256 digests of public keys, one of which must be on the verified path. */
  pins?: readonly string[] | undefined
  /** Revocation lists. Each certificate below the root whose issuer has one here is checked against it. */
  crl?: CrlInput | undefined
  /** Refuses a certificate below the root that no list in `crl` covers. */
  requireCrl?: boolean | undefined
  /**
   * OCSP stapling. `'check'`, the default, refuses a server whose valid staple says revoked, and obeys Must-Staple.
   * `'require'` demands a valid good staple, and `'off'` asks for none. Nothing is ever fetched.
   */
  ocsp?: OcspMode | undefined
  /** Where to keep TLS 1.3 sessions for resumption, or `false` for none. The default is a bounded store in memory. */
  sessions?: SessionStore | false | undefined
  /**
   * Lets a TLS 1.2 server renegotiate, as Apache and IIS do to ask for `identity` after a request: under RFC 5746 only,
   * with the same certificate, and at most four times. TLS 1.3 needs no option for a late request.
   */
  renegotiation?: boolean | undefined
  /**
   * Accepts any certificate, whatever `ca` says, so an attacker on the network can pose as the server. `pins` still
   * apply, to the leaf.
   */
  dangerouslySkipVerification?: boolean | undefined
  /** `'platform'` uses the runtime's own TLS, which honours fewer options. */
  engine?: 'anywire' | 'platform' | undefined
}

/** Picks the identity for the name that a client asked for. `undefined` refuses the client. */
export type IdentityChooser = (
  serverName: string | undefined,
) => IdentityInput | undefined | Promise<IdentityInput | undefined>

/** The options of a TLS server. */
export interface TlsServerOptions extends TlsCommonOptions {
  /** The certificate and key. Of a list, the first that has the client's name is used, or else the first. */
  identity: IdentityInput | readonly IdentityInput[] | IdentityChooser
  /** Asks for a client certificate issued under `ca`. It is required unless `required` is false. `crl` and `requireCrl` are as for a client. */
  clientAuth?:
    | { ca: TrustInput; required?: boolean | undefined; crl?: CrlInput | undefined; requireCrl?: boolean | undefined }
    | undefined
  /** `false` turns resumption off. */
  sessions?: false | undefined
  /**
   * Secret keys of 32 bytes for session tickets, or a function that gives the current ones. The first seals new tickets
   * and all open old ones. The default is random keys that rotate daily and never leave the process.
   */
  ticketKeys?: readonly Uint8Array[] | (() => readonly Uint8Array[] | Promise<readonly Uint8Array[]>) | undefined
  /** How many milliseconds after a full handshake a client may resume it: a day by default, a week at most. */
  ticketLifetime?: number | undefined
}
