// DKIM keys, and mailauth's verdict on a signed message. Its DNS is a table of the keys made here.
import { createPublicKey } from 'node:crypto'
import { dkimVerify } from 'mailauth'
import { generateKey } from './certificates.ts'

const keys = new Map()

/** `{ domain, selector, key }` for 'RSA-<bits>' or 'Ed25519', made once for each. */
export async function dkimKey(type = 'RSA-2048') {
  const selector = type.toLowerCase()
  if (!keys.has(selector)) keys.set(selector, generateKey(type))
  return { domain: 'example.com', selector, key: await keys.get(selector) }
}

/** `{ result, algorithm }` for each signature. `result` is 'pass' for a good one. */
export async function verifyDkim(message) {
  const { results } = await dkimVerify(Buffer.from(message), { resolver })
  return results.map(({ status, algo }) => ({ result: status.result, algorithm: algo }))
}

async function resolver(name) {
  const key = createPublicKey(await keys.get(name.replace('._domainkey.example.com', '')))
  const spki = key.export({ type: 'spki', format: 'der' })
  // RFC 8463 §4.2: an Ed25519 record holds the bare key.
  const published = key.asymmetricKeyType === 'ed25519' ? spki.subarray(-32) : spki
  return [[`v=DKIM1; k=${key.asymmetricKeyType}; p=${published.toString('base64')}`]]
}
