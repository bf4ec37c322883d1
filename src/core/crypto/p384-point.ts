// Decompresses the P-384 keys of the bundled roots. Importing @noble's curve for that would add more bytes to a Worker
// than the compression saves. Every number here is public, so timing does not matter.
import { pow } from '@noble/curves/abstract/modular.js'
import { fromBigInt, toBigInt } from './big-integers.ts'

/** SEC 1 §2.3.4: the y of a compressed P-384 point, which the caller knows to be on the curve. */
export function recoverY(compressed: Uint8Array): Uint8Array {
  // The parameters of P-384, from SP 800-186 §3.2.1.4.
  const p = 2n ** 384n - 2n ** 128n - 2n ** 96n + 2n ** 32n - 1n
  const b = 0xb3312fa7e23ee7e4988e056be3f82d19181d9c6efe8141120314088f5013875ac656398d8a2ed19d2a85c8edd3ec2aefn
  const x = toBigInt(compressed.subarray(1))
  const y = pow((x ** 3n - 3n * x + b) % p, (p + 1n) / 4n, p)
  return fromBigInt(Number(y % 2n) + 2 === compressed[0] ? y : p - y, 48)
}
