import { AnywireError } from '../errors.ts'
import { concat, unshared } from '../io/bytes.ts'
import { subtle } from './web-crypto.ts'

/** A way to agree on a secret, shaped as a KEM so that Diffie-Hellman and ML-KEM look alike. */
export interface KeyExchange {
  /** The lengths of the two shares. */
  readonly offerLength: number
  readonly answerLength: number
  /** Makes a fresh share, for one connection only. */
  offer(): Promise<OwnShare>
  /** Answers the peer's share. Gives `undefined` if that share is invalid. */
  answer(offered: Uint8Array): Promise<{ share: Uint8Array; secret: Uint8Array } | undefined>
}

export interface OwnShare {
  readonly share: Uint8Array
  /** Gives `undefined` if the peer's answer is invalid. */
  finish(answer: Uint8Array): Promise<Uint8Array | undefined>
}

export const x25519: KeyExchange = /* @__PURE__ */ diffieHellman({ name: 'X25519' }, 32)
export const p256: KeyExchange = /* @__PURE__ */ diffieHellman({ name: 'ECDH', namedCurve: 'P-256' }, 32)
export const p384: KeyExchange = /* @__PURE__ */ diffieHellman({ name: 'ECDH', namedCurve: 'P-384' }, 48)
export const p521: KeyExchange = /* @__PURE__ */ diffieHellman({ name: 'ECDH', namedCurve: 'P-521' }, 66)

/** Two exchanges at once. Shares and secrets are each joined in this order. */
export function hybrid(first: KeyExchange, second: KeyExchange): KeyExchange {
  return {
    offerLength: first.offerLength + second.offerLength,
    answerLength: first.answerLength + second.answerLength,
    async offer() {
      // The second starts first, so that Web Crypto works on it while JavaScript computes the other.
      const [b, a] = await Promise.all([second.offer(), first.offer()])
      return {
        share: concat([a.share, b.share]),
        async finish(answer) {
          const split = first.answerLength
          const [y, x] = await Promise.all([b.finish(answer.subarray(split)), a.finish(answer.subarray(0, split))])
          return x && y && concat([x, y])
        },
      }
    },
    async answer(offered) {
      const split = first.offerLength
      const [b, a] = await Promise.all([
        second.answer(offered.subarray(split)),
        first.answer(offered.subarray(0, split)),
      ])
      return a && b && { share: concat([a.share, b.share]), secret: concat([a.secret, b.secret]) }
    },
  }
}

function diffieHellman(algorithm: { name: string; namedCurve?: string }, secretLength: number): KeyExchange {
  const length = algorithm.namedCurve ? 1 + 2 * secretLength : secretLength

  async function offer(): Promise<OwnShare> {
    const pair = await subtle()
      .generateKey(algorithm, false, ['deriveBits'])
      .catch((cause: unknown) => cause)
    if (!isKeyPair(pair)) {
      const message = `This runtime's Web Crypto lacks ${algorithm.namedCurve ?? algorithm.name}. Leave it out of \`groups\`.`
      throw new AnywireError('UNSUPPORTED', message, { cause: pair })
    }
    const share = new Uint8Array(await subtle().exportKey('raw', pair.publicKey))
    return { share, finish: (answer) => derive(pair.privateKey, answer) }
  }

  async function derive(privateKey: CryptoKey, share: Uint8Array): Promise<Uint8Array | undefined> {
    // RFC 9846 §4.3.8.2: only the uncompressed form. Web Crypto checks that the point is on the curve.
    if (share.length !== length || (algorithm.namedCurve && share[0] !== 4)) return undefined
    try {
      const peer = await subtle().importKey('raw', unshared(share), algorithm, true, [])
      const bits = await subtle().deriveBits({ name: algorithm.name, public: peer }, privateKey, secretLength * 8)
      const secret = new Uint8Array(bits)
      // §7.4.2: a point of low order gives all zeros, and not every runtime refuses it.
      return secret.reduce((all, byte) => all | byte) === 0 ? undefined : secret
    } catch {
      return undefined
    }
  }

  async function answer(offered: Uint8Array): Promise<{ share: Uint8Array; secret: Uint8Array } | undefined> {
    const { share, finish } = await offer()
    const secret = await finish(offered)
    return secret && { share, secret }
  }

  return { offerLength: length, answerLength: length, offer, answer }
}

function isKeyPair(value: unknown): value is CryptoKeyPair {
  return typeof value === 'object' && value !== null && 'privateKey' in value
}
