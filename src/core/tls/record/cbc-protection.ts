// The records of the legacy CBC suites.
import { AesCbcKey, BLOCK_LENGTH } from '../../crypto/aes-cbc.ts'
import { equalSecrets, type Hash } from '../../crypto/hashes.ts'
import { randomBytes } from '../../crypto/web-crypto.ts'
import { concat, lengthOf } from '../../io/bytes.ts'
import { authenticatedHeader12, type Protection, recordHeader } from './protection.ts'

export interface CbcKeys {
  mac: Hash
  macKey: Uint8Array
  key: Uint8Array
}

const MAX_PADDING = 256

/** Encrypt-then-MAC (RFC 7366 §3). The MAC is checked first, so padding can leak nothing. */
export function encryptThenMac(keys: CbcKeys): Protection {
  const { mac } = keys
  const cipher = new AesCbcKey(keys.key)
  return {
    covers: () => true,
    async seal(sequence, { type, content }) {
      const encrypted = await padAndEncrypt(cipher, [content])
      const header = recordHeader(type, encrypted.length + mac.length)
      return [header, encrypted, tagOf(keys, sequence, header, encrypted)]
    },
    async open(sequence, header, body) {
      const encrypted = body.subarray(0, -mac.length)
      if (!equalSecrets(tagOf(keys, sequence, header, encrypted), body.subarray(-mac.length))) return undefined
      const padded = await decrypt(cipher, encrypted, 1)
      if (!padded) return undefined
      const { valid, length } = measurePadding(padded, 0)
      return valid ? { type: header[0] ?? 0, content: padded.subarray(0, -length) } : undefined
    },
  }
}

/** MAC-then-encrypt (RFC 5246 §6.2.3.2). Bad padding and a bad MAC take the same steps and give the same result. */
export function macThenEncrypt(keys: CbcKeys): Protection {
  const { mac } = keys
  const cipher = new AesCbcKey(keys.key)
  return {
    covers: () => true,
    async seal(sequence, { type, content }) {
      const encrypted = await padAndEncrypt(cipher, [content, tagOf(keys, sequence, recordHeader(type, 0), content)])
      return [recordHeader(type, encrypted.length), encrypted]
    },
    async open(sequence, header, body) {
      const padded = await decrypt(cipher, body, mac.length + 1)
      if (!padded) return undefined
      const padding = measurePadding(padded, mac.length)
      const longest = padded.length - mac.length - 1
      const length = padded.length - mac.length - padding.length
      const content = padded.subarray(0, length)
      const tag = tagOf(keys, sequence, header, content)
      // Lucky Thirteen: hash as many blocks as the longest possible content would have needed.
      mac.create().update(new Uint8Array((blocksHashed(mac, longest) - blocksHashed(mac, length)) * mac.blockLength))
      const authentic = Number(equalSecrets(tag, padded.subarray(length, length + mac.length))) & padding.valid
      return authentic ? { type: header[0] ?? 0, content } : undefined
    },
  }
}

function tagOf({ mac, macKey }: CbcKeys, sequence: number, header: Uint8Array, data: Uint8Array): Uint8Array {
  return mac.hmac(macKey, concat([authenticatedHeader12(sequence, header, data.length), data]))
}

async function padAndEncrypt(cipher: AesCbcKey, parts: Uint8Array[]): Promise<Uint8Array> {
  const length = lengthOf(parts)
  const paddingLength = BLOCK_LENGTH - (length % BLOCK_LENGTH)
  const iv = randomBytes(BLOCK_LENGTH)
  return concat([
    iv,
    await cipher.encrypt(iv, concat([...parts, new Uint8Array(paddingLength).fill(paddingLength - 1)])),
  ])
}

/** Lengths are public, so refusing an impossible one early tells nothing. */
async function decrypt(cipher: AesCbcKey, encrypted: Uint8Array, minimum: number): Promise<Uint8Array | undefined> {
  if (encrypted.length % BLOCK_LENGTH !== 0 || encrypted.length < BLOCK_LENGTH + minimum) return undefined
  return cipher.decrypt(encrypted.subarray(0, BLOCK_LENGTH), encrypted.subarray(BLOCK_LENGTH))
}

/** Checks the padding without branching on it. `length` includes the length byte, and is 1 where `valid` is 0. */
function measurePadding(padded: Uint8Array, reserved: number): { valid: number; length: number } {
  const claimed = padded[padded.length - 1] ?? 0
  let wrong = (padded.length - reserved - 1 - claimed) >>> 31
  for (let back = 0; back < Math.min(MAX_PADDING, padded.length); back++) {
    const inPadding = ~((claimed - back) >> 31)
    wrong |= inPadding & (claimed ^ (padded[padded.length - 1 - back] ?? 0))
  }
  const valid = (wrong - 1) >>> 31
  return { valid, length: 1 + (claimed & -valid) }
}

/** After the 13-byte header and the content come a one bit and the length, which takes an eighth of a block. */
function blocksHashed({ blockLength }: Hash, contentLength: number): number {
  return Math.ceil((13 + contentLength + 1 + blockLength / 8) / blockLength)
}
