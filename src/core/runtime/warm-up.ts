// Runs a client against our own server in memory, so that the engine has compiled its code before a request needs it.

import { ecdsaToDer } from '../crypto/ecdsa-encoding.ts'
import { sha256, sha384 } from '../crypto/hashes.ts'
import { forgetImportedKeys } from '../crypto/signatures.ts'
import { ignore } from '../errors.ts'
import { free } from '../io/buffer-ownership.ts'
import { abort, type Socket } from '../io/socket.ts'
import { socketPair } from '../io/socket-pair.ts'
import { checkOptionNames, namesOf } from '../options.ts'
import { TlsConnector } from '../tls/client/connector.ts'
import { NewSessionTicket } from '../tls/handshake/messages.ts'
import { open } from '../tls/open.ts'
import type { TlsOptions } from '../tls/options.ts'
import { runServer } from '../tls/server/handshake.ts'
import type { ServerSettings } from '../tls/server/settings.ts'
import { type Credentials, commonSettings } from '../tls/settings.ts'
import type { Cryptography } from '../tls/support.ts'
import { uint, vector } from '../tls/wire.ts'
import { forgetCertificates } from '../x509/certificate.ts'
import { parseCertificates } from '../x509/certificate-input.ts'
import { forgetSignatures } from '../x509/paths/signed-by.ts'
import { decodeRoot } from '../x509/roots/bundle.ts'
import { ROOTS } from '../x509/roots/mozilla-roots.generated.ts'
import { mozillaRoots } from '../x509/roots/mozilla-roots.ts'
import { trustStore } from '../x509/roots/trust-store.ts'
import { ADDRESS, HOST, throwawayChain } from './rehearsal-certificates.ts'
import type { Runtime } from './runtime.ts'

/** What the first connection would otherwise have to read. Give the same values as you give to that connection. */
export interface WarmUpOptions extends Pick<TlsOptions, 'ca' | 'identity'> {}

/** Both sides of one connection. */
export interface Script {
  /** How often it is run. V8 compiles a function at its first call, but makes machine code of it only after several more. */
  readonly connections: number
  /** `runtime` reaches only `server`, and `tls` trusts it. No wait may have a timer, which a Worker forbids at start-up. */
  client(runtime: Runtime, to: { host: string; port: number; timeout: number; tls: TlsOptions }): Promise<unknown>
  /** `secure` runs the server's handshake. */
  server(socket: Socket, secure: (socket: Socket) => Promise<Socket>): Promise<unknown>
}

/** Makes the client's end look like one of the platform's sockets. */
type WrapSocket = (socket: Socket) => Socket

/**
 * Rejects only if `options` are invalid. Other errors are ignored: a failed warm-up only makes the first request
 * slower.
 */
export async function warmUp(
  runtime: Runtime,
  script: Script,
  wrap: WrapSocket,
  options: WarmUpOptions = {},
): Promise<void> {
  checkOptionNames(options, namesOf<WarmUpOptions>({ ca: true, identity: true }), 'options of warmUp')
  await TlsConnector.create(runtime, options)
  if (!runtime.isInRequest?.()) await rehearse(runtime, script, wrap).catch(ignore)
}

/**
 * Runs the script's connections. They use none of the caller's options, and leave no session, trust or cache entry
 * behind.
 */
export async function rehearse(base: Cryptography, script: Script, wrap: WrapSocket): Promise<void> {
  const { root, credentials } = await throwawayChain()
  // V8 throws its optimised code away when a buffer with two views is first detached, as in a read from a Worker's socket.
  free(new Uint8Array(65_536).subarray(1))
  await exerciseRoots().finally(forgetImportedKeys)
  for (let count = 0; count < script.connections; count++) {
    // The root is given as a parsed certificate, since PEM text would enter the cache of trust stores.
    const ca = trustStore([parseCertificates(root.toPem()), mozillaRoots()])
    const to = { host: count % 4 < 2 ? HOST : ADDRESS, port: 443, timeout: Number.POSITIVE_INFINITY }
    const suite = count % 2 === 0 ? 'TLS_AES_256_GCM_SHA384' : 'TLS_AES_128_GCM_SHA256'
    const [near, far] = socketPair()
    const serving = script.server(far, (socket) => accept(socket, suite, credentials)).catch(() => abort(far))
    try {
      await script.client(runtimeOver(wrap(near), base), { ...to, tls: { ca, sessions: new Map() } })
    } finally {
      await near.close()
      await serving
      // The caches are emptied so that the next connection parses and verifies the chain again, and no trace is left.
      forgetCertificates()
      forgetSignatures()
      forgetImportedKeys()
    }
    exerciseHashes()
  }
}

/** Returns a runtime whose transport gives `socket`, whatever host it is asked to dial. */
function runtimeOver(socket: Socket, { avoidSlowDefaults = false, algorithms }: Cryptography): Runtime {
  return {
    transport: { connect: async () => socket },
    avoidSlowDefaults,
    algorithms,
    standInForRandom,
  }
}

/** Until V8 has optimised them, the hashes take a tenth of a first connection's time. */
function exerciseHashes(): void {
  const data = new Uint8Array(2048).map((_, index) => index)
  for (let count = 0; count < 4; count++) for (const hash of [sha256, sha384]) hash.hmac(data, data)
}

/** The throwaway keys are all P-256, because an RSA key takes too long to make. Real roots stand in for the other kinds. */
async function exerciseRoots(): Promise<void> {
  const keys = ROOTS.split('\n', 4).map((root) => decodeRoot(root).key)
  for (const key of keys.filter((each) => typeof each !== 'string')) {
    const name = key.rsa ? 'RSA-PSS' : 'ECDSA'
    const nonsense = key.rsa ? new Uint8Array(key.bits / 8).fill(1) : ecdsaToDer(new Uint8Array(key.bits / 4).fill(1))
    await key.verify({ name, hash: sha256 }, nonsense, nonsense)
  }
}

/** A Worker has no random bytes at start-up. These go only into hellos and mail headers that stay in memory. */
function standInForRandom(length: number): Uint8Array {
  return new Uint8Array(length)
}

function accept(socket: Socket, suite: string, credentials: Credentials): Promise<Socket> {
  const settings: ServerSettings = {
    ...commonSettings({ cipherSuites: [suite], groups: ['x25519'], alpn: ['http/1.1'] }),
    standInForRandom,
    credentialsFor: async () => [credentials],
    clientAuth: undefined,
    tickets: undefined,
  }
  return open(socket, 'server', settings, async (peer) => {
    const established = await runServer(peer, settings)
    // A dummy ticket (RFC 9846 §4.7.1). It can resume nothing, but makes the client run its code for storing one.
    peer.send(NewSessionTicket, uint(4, 1), uint(4, 0), vector(1), vector(2, uint(1, 0)), vector(2))
    await peer.flush()
    return established
  })
}
