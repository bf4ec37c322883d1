// The key schedule of TLS 1.3 (RFC 9846 §7).
import type { Hash } from '../../crypto/hashes.ts'
import { concat, EMPTY, encodeUtf8 } from '../../io/bytes.ts'
import { type Protection, protection13 } from '../record/protection.ts'
import type { Suite13 } from '../suites.ts'
import { uint, vector } from '../wire.ts'

interface Constants {
  readonly early: KeyScheduleStage
  readonly ofNothing: Uint8Array
}

const constants = /* @__PURE__ */ new WeakMap<Hash, Constants>()

/**
 * One of the three secrets that are derived from each other in turn: the early, the handshake and the main secret
 * (§7.1).
 */
export class KeyScheduleStage {
  readonly #hash: Hash
  readonly #secret: Uint8Array
  #salt: Uint8Array | undefined

  /** The early secret. */
  static early(hash: Hash, preSharedKey?: Uint8Array): KeyScheduleStage {
    return preSharedKey
      ? new KeyScheduleStage(hash, new Uint8Array(hash.length), preSharedKey)
      : KeyScheduleStage.#constantsOf(hash).early
  }

  /** What is the same in every handshake: the early secret of those without a PSK, and the hash of no messages. */
  static #constantsOf(hash: Hash): Constants {
    const known = constants.get(hash) ?? {
      early: new KeyScheduleStage(hash, new Uint8Array(hash.length)),
      ofNothing: hash.digest(EMPTY),
    }
    constants.set(hash, known)
    return known
  }

  private constructor(hash: Hash, salt: Uint8Array, input: Uint8Array = new Uint8Array(hash.length)) {
    this.#hash = hash
    this.#secret = hash.hmac(salt, input)
  }

  /** The next secret of the chain. The handshake secret takes the shared secret; the main secret takes nothing. */
  next(input?: Uint8Array): KeyScheduleStage {
    this.#salt ??= this.derive('derived')
    return new KeyScheduleStage(this.#hash, this.#salt, input)
  }

  /** Derive-Secret. Without a transcript hash it is over no messages. */
  derive(label: string, transcriptHash: Uint8Array = KeyScheduleStage.#constantsOf(this.#hash).ofNothing): Uint8Array {
    return expandLabel(this.#hash, this.#secret, label, transcriptHash)
  }
}

/** Derives the key and the IV that protect records from a traffic secret (§7.3). */
export function trafficProtection({ hash, aead }: Suite13, secret: Uint8Array): Protection {
  const key = expandLabel(hash, secret, 'key', EMPTY, aead.keyLength)
  return protection13(aead, key, expandLabel(hash, secret, 'iv', EMPTY, aead.nonceLength))
}

/** Derives the traffic secret that follows a KeyUpdate (§7.2). */
export function nextTrafficSecret(hash: Hash, secret: Uint8Array): Uint8Array {
  return expandLabel(hash, secret, 'traffic upd', EMPTY)
}

/** Computes the contents of a Finished message, which are a MAC of the transcript (§4.5.3). */
export function finishedData(hash: Hash, baseKey: Uint8Array, transcriptHash: Uint8Array): Uint8Array {
  return hash.hmac(expandLabel(hash, baseKey, 'finished', EMPTY), transcriptHash)
}

/**
 * Computes the binder, which proves that the client holds a ticket's key (§4.3.11.2). `transcript` ends with the
 * ClientHello, cut before its binders.
 */
export function pskBinder(hash: Hash, preSharedKey: Uint8Array, transcript: Uint8Array): Uint8Array {
  return finishedData(hash, KeyScheduleStage.early(hash, preSharedKey).derive('res binder'), hash.digest(transcript))
}

/** Derives the pre-shared key that goes with one ticket (§4.7.1). */
export function ticketKey(hash: Hash, resumptionSecret: Uint8Array, nonce: Uint8Array): Uint8Array {
  return expandLabel(hash, resumptionSecret, 'resumption', nonce)
}

/** Derives keying material for the application (§7.5). */
export function export13(
  hash: Hash,
  exporterSecret: Uint8Array,
  label: string,
  length: number,
  context: Uint8Array = EMPTY,
): Uint8Array {
  const secret = expandLabel(hash, exporterSecret, label, hash.digest(EMPTY))
  return expandLabel(hash, secret, 'exporter', hash.digest(context), length)
}

/** HKDF-Expand-Label (§7.1). */
export function expandLabel(
  hash: Hash,
  secret: Uint8Array,
  label: string,
  context: Uint8Array,
  length: number = hash.length,
): Uint8Array {
  return hash.expand(
    secret,
    concat([uint(2, length), vector(1, encodeUtf8(`tls13 ${label}`)), vector(1, context)]),
    length,
  )
}
