// Spares the search for a chain that has passed before. Of all that decides a path, only the time is not in the key.

import { BoundedCache } from '../../bounded-cache.ts'
import { type Details, detailsOf } from '../certificate.ts'
import type { CrlOptions } from '../revocation/crl-store.ts'
import type { Anchor, Store } from '../roots/trust-store.ts'
import { isCurrent, type Policy } from './rules.ts'
import { findPath, type ValidPath } from './search.ts'

/** It holds none of the peer's certificates, since each caller has its own objects for those. */
interface KnownPath {
  /** Where in the pool each issuer is. */
  readonly places: readonly number[]
  readonly anchor: Anchor
}

const knownPaths = /* @__PURE__ */ new BoundedCache<KnownPath>(64)

/** `findPath`, with a memory. `policy` must have the keys that are always distrusted, and those that `store` refuses. */
export async function recallOrFindPath(
  leaf: Details,
  pool: readonly Details[],
  store: Store,
  policy: Policy & CrlOptions,
): Promise<ValidPath> {
  // Lists go stale, and a leaf whose common names count has names that its fingerprint does not stand for.
  if (policy.crl || leaf !== detailsOf(leaf.certificate)) return findPath(leaf, pool, store, policy)
  const chain = [leaf, ...pool].map(({ certificate }) => certificate.fingerprint)
  const key = JSON.stringify([store.id, policy.purpose, policy.pins, chain])
  const known = knownPaths.get(key)
  if (known) {
    const { places, anchor } = known
    const issuers = places.map((place) => pool[place]).filter((issuer) => issuer !== undefined)
    if ([leaf, ...issuers, anchor].every((member) => isCurrent(member, policy.now)))
      return {
        certificates: [leaf, ...issuers],
        anchor,
        issuer: issuers[0] ?? anchor,
        cleared: new Map(),
        wasFirst: true,
      }
  }
  const found = await findPath(leaf, pool, store, policy)
  const { certificates, anchor, wasFirst } = found
  // A candidate that failed before this one might pass at another time, and would then be the answer. Among anchors of one
  // name the order decides, which the store's id leaves out.
  if (wasFirst && anchor !== leaf && store.find(anchor.subject).length === 1)
    knownPaths.set(key, { places: certificates.slice(1).map((issuer) => pool.indexOf(issuer)), anchor })
  return found
}

/** Empties that memory, which costs later calls only time. */
export function forgetPaths(): void {
  knownPaths.clear()
}
