// A client's stored TLS 1.3 sessions.
import { sha256 } from '../../crypto/hashes.ts'
import { ignore } from '../../errors.ts'
import { concat, encodeUtf8, equal, toHex } from '../../io/bytes.ts'
import type { NewSessionTicket } from '../handshake/messages.ts'
import { parseAll, uint, vector } from '../wire.ts'
import { encodeResumption, parseResumption, type Resumption } from './state.ts'

/**
 * Where a client keeps sessions. A `Map` will do. Entries are plain bytes with a format version, and they are secrets:
 * whoever can write one can pose as the server. A store that fails, or an entry that is unusable, costs a full handshake.
 */
export interface SessionStore {
  get(key: string): Uint8Array | null | undefined | Promise<Uint8Array | null | undefined>
  /** The entry is useless after `expires`. */
  set(key: string, entry: Uint8Array, expires: Date): unknown
  /** Called for an entry as it is used, so that two connections do not show the same ticket. */
  delete?(key: string): unknown
}

export interface StoredSession extends Resumption {
  readonly ticket: Uint8Array
  readonly ageAdd: number
  /** In milliseconds since 1970. */
  readonly receivedAt: number
  readonly expiresAt: number
}

const FORMAT_VERSION = 1
/** A longer ticket might not fit in a ClientHello. */
const MAX_TICKET = 32_768
/**
 * Few tickets are stored for one connection. Each costs the server a few bytes, but costs us a write of the whole
 * chain, which a store may charge for.
 */
const MAX_SAVES = 4

/**
 * The entry of a session store that one connection uses. There is one for each server and each set of trust settings.
 */
export class SessionSlot {
  readonly #store: SessionStore
  readonly #scope: Uint8Array
  readonly #key: string
  #saves = 0

  /** `scope` names everything that affects trust. */
  constructor(store: SessionStore, scope: string) {
    this.#store = store
    this.#scope = sha256.digest(encodeUtf8(scope))
    this.#key = toHex(this.#scope)
  }

  /** Removes the session and returns it, if it is still good. */
  async take(): Promise<StoredSession | undefined> {
    try {
      const found = this.#store.get(this.#key)
      // With a synchronous store nothing comes between these two calls, so no two connections share a ticket.
      const entry = found instanceof Uint8Array ? found : await found
      if (!entry) return undefined
      this.#quietly(() => this.#store.delete?.(this.#key))
      const session = this.#parse(new Uint8Array(entry))
      return session.receivedAt <= Date.now() && Date.now() < session.expiresAt ? session : undefined
    } catch {
      return undefined
    }
  }

  /** Keeps a new ticket, in place of any other. */
  save({ lifetime, ageAdd, ticket }: NewSessionTicket, resumption: Resumption): void {
    const receivedAt = Math.floor(Date.now())
    const expiresAt = Math.min(receivedAt + lifetime * 1000, resumption.identity.validUntil)
    if (expiresAt > receivedAt && ticket.length <= MAX_TICKET && ++this.#saves <= MAX_SAVES)
      this.put({ ...resumption, ticket, ageAdd, receivedAt, expiresAt })
  }

  put(session: StoredSession): void {
    const { receivedAt, expiresAt, ageAdd, ticket } = session
    const entry = concat([
      uint(1, FORMAT_VERSION),
      this.#scope,
      uint(8, receivedAt),
      uint(8, expiresAt),
      uint(4, ageAdd),
      vector(2, ticket),
      encodeResumption(session),
    ])
    this.#quietly(() => this.#store.set(this.#key, entry, new Date(expiresAt)))
  }

  #parse(entry: Uint8Array): StoredSession {
    return parseAll(entry, 'session', (reader) => {
      if (reader.uint(1) !== FORMAT_VERSION) throw reader.malformed('its version is unknown')
      if (!equal(reader.bytes(sha256.length), this.#scope)) throw reader.malformed('it belongs under another key')
      const [receivedAt, expiresAt, ageAdd] = [reader.uint(8), reader.uint(8), reader.uint(4)]
      return { receivedAt, expiresAt, ageAdd, ticket: reader.vector(2, 1, MAX_TICKET), ...parseResumption(reader) }
    })
  }

  #quietly(work: () => unknown): void {
    new Promise((resolve) => resolve(work())).catch(ignore)
  }
}

const MAX_STORED_BYTES = 2_097_152

/** Forgets the oldest entries once they take more than 2 MiB, which is several hundred sessions. */
class MemoryStore implements SessionStore {
  readonly #entries = new Map<string, Uint8Array>()
  #bytes = 0

  get(key: string): Uint8Array | undefined {
    return this.#entries.get(key)
  }

  set(key: string, entry: Uint8Array): void {
    this.delete(key)
    this.#entries.set(key, entry)
    this.#bytes += entry.length
    for (const oldest of this.#entries.keys()) {
      if (this.#bytes <= MAX_STORED_BYTES) break
      this.delete(oldest)
    }
  }

  delete(key: string): void {
    this.#bytes -= this.#entries.get(key)?.length ?? 0
    this.#entries.delete(key)
  }
}

let defaultStore: SessionStore | undefined

export function defaultSessionStore(): SessionStore {
  defaultStore ??= new MemoryStore()
  return defaultStore
}
