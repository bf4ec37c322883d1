// The client's side of SCRAM-SHA-256 and SCRAM-SHA-256-PLUS (RFC 5802, RFC 7677), as PostgreSQL uses them.

import { pbkdf2 } from '../../core/crypto/files/derivations.ts'
import { equalSecrets, sha256 } from '../../core/crypto/hashes.ts'
import { randomBytes } from '../../core/crypto/web-crypto.ts'
import { concat, EMPTY, encodeUtf8, fromBase64, toBase64 } from '../../core/io/bytes.ts'
import { type Certificate, detailsOf } from '../../core/x509/certificate.ts'
import { nodeError } from '../node/errors.ts'
import { unbound } from './login-rules.ts'

/** The server chooses the number of rounds, and could keep us busy with it. PostgreSQL's default is 4,096. */
const MAX_ROUNDS = 1_000_000

/** One login. Send `first`, answer the server's challenge with `answer`, and give its last message to `verify`. */
export class Scram {
  readonly mechanism: string
  readonly first: string
  readonly #nonce = toBase64(randomBytes(18))
  /** PostgreSQL takes the user's name from the StartupMessage, so none is given here. */
  readonly #firstBare = `n=,r=${this.#nonce}`
  readonly #binding: Uint8Array
  #serverSignature: Uint8Array | undefined

  /** Given the server's certificate, the login is bound to it, so that a server in the middle cannot pass it on. */
  constructor(boundTo: Certificate | undefined) {
    const header = boundTo ? 'p=tls-server-end-point,,' : 'n,,'
    this.mechanism = boundTo ? 'SCRAM-SHA-256-PLUS' : 'SCRAM-SHA-256'
    this.first = header + this.#firstBare
    this.#binding = concat([encodeUtf8(header), boundTo ? endPointOf(boundTo) : EMPTY])
  }

  /** Returns the message that proves that we know the password (RFC 5802 §3). */
  async answer(challenge: string, password: string): Promise<string> {
    // A server that could ask again and again could keep us busy for ever.
    if (this.#serverSignature) throw nodeError('EPROTO', 'The server sent a second SCRAM challenge.')
    refuseMandatoryExtension(challenge)
    const [, nonce = '', encodedSalt = '', rounds] = /^r=([^,]+),s=([^,]+),i=([1-9]\d*)(?:,|$)/.exec(challenge) ?? []
    const salt = fromBase64(encodedSalt)
    if (!salt || !nonce.startsWith(this.#nonce)) throw nodeError('EPROTO', "The server's SCRAM challenge is malformed.")
    const iterations = Number(rounds)
    if (iterations > MAX_ROUNDS) {
      throw nodeError('EPROTO', `The server asks for more than the limit of ${MAX_ROUNDS} rounds of SCRAM.`)
    }
    const salted = await pbkdf2(encodeUtf8(password), { hash: 'SHA-256', salt, iterations }, sha256.length)
    const withoutProof = `c=${toBase64(this.#binding)},r=${nonce}`
    const transcript = encodeUtf8([this.#firstBare, challenge, withoutProof].join())
    const clientKey = sha256.hmac(salted, encodeUtf8('Client Key'))
    const clientSignature = sha256.hmac(sha256.digest(clientKey), transcript)
    this.#serverSignature = sha256.hmac(sha256.hmac(salted, encodeUtf8('Server Key')), transcript)
    const proof = clientKey.map((byte, index) => byte ^ (clientSignature[index] ?? 0))
    return `${withoutProof},p=${toBase64(proof)}`
  }

  /** Throws unless the server's last message proves that it knows the password too. */
  verify(last: string): void {
    refuseMandatoryExtension(last)
    const signature = fromBase64(/^v=([^,]+)/.exec(last)?.[1] ?? '')
    if (signature && this.#serverSignature && equalSecrets(signature, this.#serverSignature)) return
    throw nodeError('SASL_SIGNATURE_MISMATCH', "The server's SCRAM signature does not match.")
  }
}

/** The attribute `m` names an extension that the client must understand, and we know none (RFC 5802 §5.1). */
function refuseMandatoryExtension(message: string): void {
  if (/(^|,)m=/.test(message)) throw nodeError('EPROTO', 'The server needs a SCRAM extension that is not supported.')
}

/** Hashes the certificate with the hash of its signature, or with SHA-256 in place of MD5 and SHA-1 (RFC 5929 §4.1). */
function endPointOf(certificate: Certificate): Uint8Array {
  const { name, algorithm } = detailsOf(certificate).signedWith
  if (algorithm && 'hash' in algorithm) return algorithm.hash.digest(certificate.der)
  if (/-(MD5|SHA1)$/.test(name)) return sha256.digest(certificate.der)
  throw unbound(`the server's certificate is signed with ${name}, which has no hash that we can use`)
}
