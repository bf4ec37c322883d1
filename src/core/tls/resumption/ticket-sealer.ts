// A server's stateless session tickets: all that it needs to resume, sealed under a key of its own.
import { type AeadKey, aes256Gcm } from '../../crypto/aead.ts'
import { sha256 } from '../../crypto/hashes.ts'
import { randomBytes } from '../../crypto/web-crypto.ts'
import { AnywireError } from '../../errors.ts'
import { concat, encodeUtf8, equal } from '../../io/bytes.ts'
import { parseAll } from '../wire.ts'
import { encodeResumption, MAX_TICKET_LIFETIME, parseResumption, type Resumption } from './state.ts'

const FORMAT_VERSION = 1
const KEY_LENGTH = 32
const NAME_LENGTH = 8
const SALT_LENGTH = 16
const HEADER_LENGTH = 1 + NAME_LENGTH + SALT_LENGTH
/** Each ticket has a key of its own, derived from its salt, so the nonce can be fixed. */
const NONCE = /* @__PURE__ */ new Uint8Array(12)

export type TicketKeys = readonly [Uint8Array, ...Uint8Array[]]

/** Seals and opens tickets for one `scope`, which names everything that affects trust. Others' tickets do not open. */
export class TicketSealer {
  readonly #keys: TicketKeys
  readonly #scope: Uint8Array

  constructor(keys: TicketKeys, scope: string) {
    this.#keys = keys
    this.#scope = encodeUtf8(scope)
  }

  async seal(resumption: Resumption): Promise<Uint8Array> {
    const [key] = this.#keys
    const header = concat([Uint8Array.of(FORMAT_VERSION), nameOfKey(key), randomBytes(SALT_LENGTH)])
    return concat([header, await cipherFor(key, header).seal(NONCE, this.#scope, encodeResumption(resumption))])
  }

  /** Gives `undefined` for a ticket that is not ours, is damaged or has expired. */
  async open(ticket: Uint8Array): Promise<Resumption | undefined> {
    const name = ticket.subarray(1, 1 + NAME_LENGTH)
    const key = ticket[0] === FORMAT_VERSION && this.#keys.find((candidate) => equal(nameOfKey(candidate), name))
    const state =
      key &&
      (await cipherFor(key, ticket.subarray(0, HEADER_LENGTH)).open(NONCE, this.#scope, ticket.subarray(HEADER_LENGTH)))
    if (!state) return undefined
    const resumption = parseAll(state, 'ticket', parseResumption)
    return Date.now() < resumption.identity.validUntil ? resumption : undefined
  }
}

export function checkTicketKeys(keys: readonly Uint8Array[]): TicketKeys {
  const valid = Array.isArray(keys) && keys.every((key) => key instanceof Uint8Array && key.length === KEY_LENGTH)
  const [first, ...rest] = valid ? keys.map((key) => new Uint8Array(key)) : []
  if (first) return [first, ...rest]
  throw new AnywireError(
    'INVALID_ARGUMENT',
    `ticketKeys must be a list of at least one Uint8Array of ${KEY_LENGTH} random bytes.`,
  )
}

export const ONE_DAY = 86_400_000

let processKeys: { key: Uint8Array; madeAt: number }[] = []

/** The default keys, newest first. Each seals for a day, and is forgotten once its last ticket must have expired. */
export function processTicketKeys(): TicketKeys {
  const now = Date.now()
  const kept = processKeys.filter(({ madeAt }) => now < madeAt + ONE_DAY + MAX_TICKET_LIFETIME)
  const current = kept.find(({ madeAt }) => now < madeAt + ONE_DAY) ?? { key: randomBytes(KEY_LENGTH), madeAt: now }
  const older = kept.filter((entry) => entry !== current)
  processKeys = [current, ...older]
  return [current.key, ...older.map(({ key }) => key)]
}

function nameOfKey(key: Uint8Array): Uint8Array {
  return sha256.hmac(key, encodeUtf8('anywire ticket key name')).subarray(0, NAME_LENGTH)
}

function cipherFor(key: Uint8Array, header: Uint8Array): AeadKey {
  return aes256Gcm.withKey(sha256.hmac(key, header))
}
