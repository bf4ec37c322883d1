// How one record is encrypted and authenticated with an AEAD.

import { type Aead, TAG_LENGTH } from '../../crypto/aead.ts'
import { free } from '../../io/buffer-ownership.ts'
import { concat } from '../../io/bytes.ts'
import { type Awaitable, andThen } from '../../io/waiting.ts'
import { violation } from '../alerts.ts'
import type { Aead12 } from '../suites.ts'
import { uint } from '../wire.ts'

/** What a record can carry (RFC 9846 §5.1). */
export const ContentType = { changeCipherSpec: 20, alert: 21, handshake: 22, applicationData: 23 } as const
export const RECORD_HEADER_LENGTH = 5
export const MAX_PLAINTEXT = 16_384

export interface Plaintext {
  type: number
  content: Uint8Array
}

/** The keys of one direction. The caller numbers the records, so that many can be in flight. */
export interface Protection {
  /** Whether a record with this outer type is protected, and so has a sequence number. */
  covers(type: number): boolean
  /** Gives the whole record, header included, in pieces that belong to the caller. */
  seal(sequence: number, plaintext: Plaintext): Awaitable<Uint8Array[]>
  /** Gives `undefined` if the record is not authentic, whatever the reason. */
  open(sequence: number, header: Uint8Array, body: Uint8Array): Awaitable<Plaintext | undefined>
}

export function recordHeader(type: number, length: number, minorVersion = 3): Uint8Array {
  return Uint8Array.of(type, 3, minorVersion, length >> 8, length & 0xff)
}

/** Protects TLS 1.3 records, whose real type is encrypted along with their content (RFC 9846 §5.2). */
export function protection13(aead: Aead, key: Uint8Array, iv: Uint8Array): Protection {
  const cipher = aead.withKey(key)
  return {
    covers: (type) => type === ContentType.applicationData,
    seal(sequence, { type, content }) {
      const nonce = nonceFor(iv, sequence)
      const header = recordHeader(ContentType.applicationData, content.length + 1 + TAG_LENGTH)
      const parts = [content, Uint8Array.of(type)]
      if (cipher.sealParts) return [header, ...cipher.sealParts(nonce, header, parts)]
      const inner = concat(parts)
      return andThen(cipher.seal(nonce, header, inner), (sealed) => {
        free(inner)
        return [header, sealed]
      })
    },
    open(sequence, header, body) {
      // The inner plaintext, with its type and any padding, may be 2^14 + 1 bytes (§5.4).
      if (body.length > MAX_PLAINTEXT + 1 + TAG_LENGTH) throw recordOverflow()
      return andThen(cipher.open(nonceFor(iv, sequence), header, body), unpad)
    },
  }
}

function unpad(inner: Uint8Array | undefined): Plaintext | undefined {
  if (!inner) return undefined
  let end = inner.length - 1
  while (inner[end] === 0) end--
  const type = inner[end]
  if (type === undefined) throw violation('unexpected_message', 'The peer sent a record that is all padding.')
  // This is copied, because a view of one byte could keep 16 KiB of padding alive, which no limit on bytes would count.
  return { type, content: end === inner.length - 1 ? inner.subarray(0, end) : inner.slice(0, end) }
}

/**
 * Protects TLS 1.2 records with an AEAD (RFC 5246 §6.2.3.3). Our explicit nonce is the sequence number, so it cannot
 * repeat (RFC 9325 §7.2.1).
 */
export function aeadProtection12({ aead, explicitNonce }: Aead12, key: Uint8Array, iv: Uint8Array): Protection {
  const cipher = aead.withKey(key)
  const explicitLength = explicitNonce ? 8 : 0
  const nonce = (sequence: number, explicit: Uint8Array): Uint8Array =>
    explicitNonce ? concat([iv, explicit]) : nonceFor(iv, sequence)
  return {
    covers: () => true,
    seal(sequence, { type, content }) {
      const explicit = uint(8, sequence).subarray(0, explicitLength)
      const header = recordHeader(type, explicitLength + content.length + TAG_LENGTH)
      const additionalData = authenticatedHeader12(sequence, header, content.length)
      const sealing = cipher.seal(nonce(sequence, explicit), additionalData, content)
      return andThen(sealing, (sealed) => [header, explicit, sealed])
    },
    open(sequence, header, body) {
      const length = body.length - explicitLength - TAG_LENGTH
      if (length < 0) return undefined
      const additionalData = authenticatedHeader12(sequence, header, length)
      const explicit = body.subarray(0, explicitLength)
      const opening = cipher.open(nonce(sequence, explicit), additionalData, body.subarray(explicitLength))
      return andThen(opening, (content) => content && { type: header[0] ?? 0, content })
    },
  }
}

/** RFC 5246 §6.2.3: what every TLS 1.2 cipher authenticates before the content. */
export function authenticatedHeader12(sequence: number, header: Uint8Array, length: number): Uint8Array {
  return concat([uint(8, sequence), header.subarray(0, 3), uint(2, length)])
}

export function recordOverflow(): Error {
  return violation('record_overflow', 'The peer sent a record that is longer than TLS allows.')
}

/** A record's nonce is the IV, XORed with its sequence number (RFC 9846 §5.3). */
function nonceFor(iv: Uint8Array, sequence: number): Uint8Array {
  const nonce = new Uint8Array(iv)
  for (let index = nonce.length - 1, rest = sequence; rest > 0; index--, rest = Math.floor(rest / 256)) {
    nonce[index] = (iv[index] ?? 0) ^ (rest % 256)
  }
  return nonce
}
