// TLS and X.509 write an ECDSA signature as the DER of SEQUENCE { r, s } (RFC 8422 §5.4). Web Crypto wants r and s
// side by side, each padded to the size of the curve.
import { concat, equal } from '../io/bytes.ts'

/** Returns `undefined` unless `der` is the one valid encoding of two numbers of at most `size` bytes. */
export function ecdsaFromDer(der: Uint8Array, size: number): Uint8Array | undefined {
  const raw = new Uint8Array(2 * size)
  let offset = der[1] === 0x81 ? 3 : 2
  for (const end of [size, 2 * size]) {
    const next = offset + 2 + (der[offset + 1] ?? 0)
    const digits = der.subarray(offset + 2, next).subarray(-size)
    raw.set(digits, end - digits.length)
    offset = next
  }
  // Encoding the result again checks every tag, length and sign at once.
  return equal(ecdsaToDer(raw), der) ? raw : undefined
}

export function ecdsaToDer(raw: Uint8Array): Uint8Array {
  const size = raw.length / 2
  const body = concat([integer(raw.subarray(0, size)), integer(raw.subarray(size))])
  return concat([Uint8Array.from(body.length < 0x80 ? [0x30, body.length] : [0x30, 0x81, body.length]), body])
}

function integer(padded: Uint8Array): Uint8Array {
  const digits = padded.subarray(padded.findIndex((byte) => byte !== 0))
  const sign = (digits[0] ?? 0) >= 0x80 ? [0] : []
  return Uint8Array.from([0x02, sign.length + digits.length, ...sign, ...digits])
}
