import { type PrivateKey, wrapCryptoKey } from './signatures.ts'
import { type CryptoKey, subtle } from './web-crypto.ts'

/** A fresh P-256 signing key, whose private half cannot leave Web Crypto. */
export async function throwawayKey(): Promise<{ key: PrivateKey; cryptoKey: CryptoKey; spki: Uint8Array }> {
  const pair = await subtle().generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign', 'verify'])
  const spki = new Uint8Array(await subtle().exportKey('spki', pair.publicKey))
  return { key: wrapCryptoKey(pair.privateKey), cryptoKey: pair.privateKey, spki }
}
