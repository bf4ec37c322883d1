import type { Verifier } from '../crypto/signatures.ts'
import type { Socket } from '../io/socket.ts'
import type { Group } from './groups.ts'
import type { Suite } from './suites.ts'

/** What a runtime supplies to TLS. */
export interface TlsSupport extends Cryptography {
  /** The runtime's own TLS client, for `engine: 'platform'`. */
  readonly platformTls?: PlatformTls
  /** What to tell the user if there is none, where that may surprise them. */
  readonly whyNoPlatformTls?: string
  /** Set only in the runtime that `warmUp` makes for itself, whose connections never leave memory. */
  readonly standInForRandom?: (length: number) => Uint8Array
}

/** How a runtime's cryptography differs from the default, which is Web Crypto and @noble. */
export interface Cryptography {
  /** Whether CPU time is so short that ML-KEM in JavaScript stays out of the default groups. */
  readonly avoidSlowDefaults?: boolean
  /** Gives the same suites and groups in the same order, and a verifier, built on the runtime's faster primitives. */
  readonly algorithms?: (() => Algorithms) | undefined
}

export interface Algorithms {
  readonly suites: readonly Suite[]
  readonly groups: readonly Group[]
  /** Checks the server's signature. Only a client uses it, because a client has nothing else to do meanwhile. */
  readonly verifier: Verifier
}

export interface PlatformTls {
  /** For messages: "Node", "Deno" and so on. */
  readonly name: string
  /** The TLS options that it honours, beside `engine`. Any other gives `UNSUPPORTED` before anything is dialled. */
  readonly options: readonly string[]
  /** Runs the handshake on a connected socket. The caller sets the deadline, and closes `socket` if it passes. */
  upgrade(socket: Socket, request: PlatformRequest): Promise<{ socket: Socket; info: PlatformInfo }>
}

/** The user's options, checked and in plain forms. Each is `undefined` unless the user gave it. */
export interface PlatformRequest {
  /** The name or IP address to send and verify. */
  readonly serverName: string
  /** Trusted certificates as PEM, one in each string. */
  readonly ca: readonly string[] | undefined
  /** The chain, and an unencrypted PKCS#8 key, as PEM. */
  readonly identity: { cert: string; key: string } | undefined
  readonly alpn: readonly string[] | undefined
  readonly versions: readonly ('1.2' | '1.3')[] | undefined
  /** IANA names. */
  readonly cipherSuites: readonly string[] | undefined
  readonly groups: readonly string[] | undefined
  readonly keyLog: ((line: string) => void) | undefined
  readonly dangerouslySkipVerification: boolean
}

/** As much as the platform tells. */
export interface PlatformInfo {
  version?: '1.2' | '1.3' | undefined
  cipherSuite?: string | undefined
  group?: string | undefined
  alpn?: string | undefined
  resumed?: boolean | undefined
  /** DER, the leaf first. */
  peerCertificates?: Uint8Array[] | undefined
}
