import { AnywireError } from '../errors.ts'
import { concat, unshared } from '../io/bytes.ts'
import { option, say } from '../wording.ts'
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

export const x25519: KeyExchange = /* @__PURE__ */ diffieHellman('X25519', 32)
export const p256: KeyExchange = /* @__PURE__ */ diffieHellman('P-256', 32)
export const p384: KeyExchange = /* @__PURE__ */ diffieHellman('P-384', 48)
export const p521: KeyExchange = /* @__PURE__ */ diffieHellman('P-521', 66)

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

type Curve = 'X25519' | 'P-256' | 'P-384' | 'P-521'

export interface EphemeralKey {
  share: Uint8Array
  /** Throws for a point that is not on the curve. */
  agree(peer: Uint8Array): Uint8Array | Promise<Uint8Array>
}

/**
 * Builds a key exchange that checks the peer's share and the secret. Keys come from Web Crypto unless `generate` is
 * given.
 */
export function diffieHellman(curve: Curve, secretLength: number, generate = generateNatively): KeyExchange {
  const length = curve === 'X25519' ? secretLength : 1 + 2 * secretLength

  async function offer(): Promise<OwnShare> {
    const { share, agree } = await generate(curve, secretLength).catch((cause: unknown) =>
      generateInSoftware(curve, cause),
    )
    async function finish(answer: Uint8Array): Promise<Uint8Array | undefined> {
      // RFC 9846 §4.3.8.2: only the uncompressed form.
      if (answer.length !== length || (curve !== 'X25519' && answer[0] !== 4)) return undefined
      try {
        const secret = await agree(answer)
        // §7.4.2: a point of low order gives all zeros, and not every runtime refuses it.
        return secret.reduce((all, byte) => all | byte) === 0 ? undefined : secret
      } catch {
        return undefined
      }
    }
    return { share, finish }
  }

  async function answer(offered: Uint8Array): Promise<{ share: Uint8Array; secret: Uint8Array } | undefined> {
    const { share, finish } = await offer()
    const secret = await finish(offered)
    return secret && { share, secret }
  }

  return { offerLength: length, answerLength: length, offer, answer }
}

async function generateNatively(curve: Curve, secretLength: number): Promise<EphemeralKey> {
  const algorithm = curve === 'X25519' ? { name: curve } : { name: 'ECDH', namedCurve: curve }
  const pair = await subtle().generateKey(algorithm, false, ['deriveBits'])
  if (!('privateKey' in pair)) throw new AnywireError('UNSUPPORTED', `Web Crypto made no ${curve} key pair.`)
  return {
    share: new Uint8Array(await subtle().exportKey('raw', pair.publicKey)),
    async agree(share) {
      const peer = await subtle().importKey('raw', unshared(share), algorithm, true, [])
      return new Uint8Array(
        await subtle().deriveBits({ name: algorithm.name, public: peer }, pair.privateKey, secretLength * 8),
      )
    },
  }
}

async function generateInSoftware(curve: Curve, cause: unknown): Promise<EphemeralKey> {
  if (cause instanceof AnywireError) throw cause
  const { softwareCurves } = await import('#software-curves')
  if (softwareCurves) return softwareCurves.generate(curve)
  throw new AnywireError(
    'UNSUPPORTED',
    say`This runtime's Web Crypto lacks ${curve}. Leave it out of ${option('groups')}.`,
    {
      cause,
    },
  )
}
