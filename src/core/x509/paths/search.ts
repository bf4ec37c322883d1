// Finds a valid path in a pool of certificates, depth first and with backtracking (RFC 4158 §2).

import { AnywireError, hasCode, printable } from '../../errors.ts'
import { bare, say, type Wording } from '../../wording.ts'
import { type Authority, type Details, isSelfIssued, labelOf } from '../certificate.ts'
import type { Name } from '../distinguished-name.ts'
import { pinAdvice } from '../malformed-certificate.ts'
import { type Cleared, checkCrls } from '../revocation/crl-check.ts'
import type { CrlOptions } from '../revocation/crl-store.ts'
import type { ParsedTrustStore } from '../roots/trust-store.ts'
import { Budget } from './budget.ts'
import { faultOf, faulty } from './fault.ts'
import { checkPath, hasIssuer, type Path, type Policy } from './rules.ts'
import { isIssuedBy, linkOf, namesAnotherKey } from './signed-by.ts'

/** The most certificates in a path, not counting its anchor. */
const MAX_DEPTH = 8

export interface ValidPath extends Path {
  readonly cleared: Cleared
  /** The leaf's issuer. If the leaf is itself trusted and its issuer is not, this is the leaf. */
  readonly issuer: Authority
}

/** The first path from `leaf` to `store` that passes every check. Otherwise it throws the most telling failure. */
export function findPath(
  leaf: Details,
  pool: readonly Details[],
  store: ParsedTrustStore,
  policy: Policy & CrlOptions,
): Promise<ValidPath> {
  const budgets = {
    steps: new Budget(1000, 'steps of path building'),
    signatures: new Budget(100, 'signature checks'),
    comparisons: new Budget(1_000_000, 'name constraint comparisons'),
  }
  return new PathSearch(pool, store, policy, budgets).run(leaf)
}

/** The limits on the work for one chain. The searches for the signers of CRLs share them. */
type Budgets = Readonly<Record<'steps' | 'signatures' | 'comparisons', Budget>>

/** How far a candidate got. The failure of the one that got furthest is reported. */
const PROGRESS = { noIssuer: 0, tooDeep: 1, badSignature: 2, brokenRule: 3, wrongPin: 4, unknownStatus: 5, revoked: 6 }

class PathSearch {
  readonly #pool: readonly Details[]
  readonly #store: ParsedTrustStore
  readonly #policy: Policy & CrlOptions
  readonly #budgets: Budgets
  /** The result of each signature check so far, by `linkOf`. */
  readonly #checked = new Map<string, AnywireError | undefined>()
  #failure: { progress: number; error: AnywireError } | undefined

  constructor(pool: readonly Details[], store: ParsedTrustStore, policy: Policy & CrlOptions, budgets: Budgets) {
    this.#pool = pool
    this.#store = store
    this.#policy = policy
    this.#budgets = budgets
  }

  async run(leaf: Details): Promise<ValidPath> {
    if (leaf.flaw) throw new AnywireError('CERT_INVALID', this.#explainFlaw(leaf, leaf))
    if (this.#store.has(leaf.certificate)) {
      const path: Path = { certificates: [leaf], anchor: leaf }
      const valid = this.#obeysRules(path) && (await this.#unlessRevoked(path))
      if (valid) return valid
    }
    for (const path of this.#extend([leaf], leaf)) {
      const valid = (await this.#isSigned(path)) && this.#obeysRules(path) && (await this.#unlessRevoked(path))
      if (valid) return valid
    }
    throw this.#withAdvice(this.#failure?.error ?? unknownIssuer(leaf, true), leaf)
  }

  /**
   * Yields every path from `last` to an anchor, going by names alone. Anchors are tried first, so a path stops as early
   * as it can.
   */
  *#extend(certificates: Path['certificates'], last: Details): Generator<Path> {
    const anchors = this.#store.find(last.issuer)
    const isNew = ({ subject, pin }: Details): boolean =>
      !certificates.some((member) => member.pin === pin && member.subject.folded === subject.folded)
    const issuers = this.#pool.filter(
      (other) => other.subject.folded === last.issuer.folded && !other.flaw && isNew(other),
    )
    if (anchors.length + issuers.length === 0)
      this.#note(PROGRESS.noIssuer, unknownIssuer(last, last === certificates[0]))
    for (const anchor of likeliestFirst(anchors, last)) {
      this.#budgets.steps.spend()
      yield { certificates, anchor }
    }
    for (const issuer of likeliestFirst(issuers, last)) {
      this.#budgets.steps.spend()
      if (this.#checked.get(linkOf(last, issuer))) continue
      if (certificates.length < MAX_DEPTH) yield* this.#extend([...certificates, issuer], issuer)
      else this.#note(PROGRESS.tooDeep, tooDeep())
    }
  }

  /** Checks the path's signatures side by side. */
  async #isSigned({ certificates, anchor }: Path): Promise<boolean> {
    const links = certificates.map((certificate, index) => {
      const issuer = certificates[index + 1] ?? anchor
      return { certificate, issuer, name: linkOf(certificate, issuer) }
    })
    if (links.some(({ name }) => this.#checked.get(name))) return false
    const fresh = links.filter(({ name }) => !this.#checked.has(name))
    this.#budgets.signatures.spend(fresh.length)
    const errors = await Promise.all(fresh.map(({ certificate, issuer }) => this.#signatureFault(certificate, issuer)))
    for (const [index, { name }] of fresh.entries()) {
      const error = errors[index]
      this.#checked.set(name, error)
      if (error) this.#note(error.code === 'CERT_UNTRUSTED' ? PROGRESS.noIssuer : PROGRESS.badSignature, error)
    }
    return !errors.some(Boolean)
  }

  async #signatureFault(certificate: Details, issuer: Authority): Promise<AnywireError | undefined> {
    try {
      if (await isIssuedBy(certificate, issuer)) return undefined
    } catch (error) {
      if (hasCode(error, 'CERT_INVALID')) return error
      throw error
    }
    const problem = `The certificate ${labelOf(certificate)} was not signed by the key of ${labelOf(issuer)}.`
    const isNamesake = ({ subject, pin }: Details): boolean =>
      subject.folded === issuer.subject.folded && pin !== issuer.pin
    if (namesAnotherKey(certificate, issuer) || [certificate, ...this.#pool].some(isNamesake)) {
      return new AnywireError(
        'CERT_UNTRUSTED',
        say`${problem} Its issuer has that name but another key, and is not in ${bare('ca')}.`,
      )
    }
    return faulty('signature', `${problem} Its signature is bad, or its CA was made again with a new key.`)
  }

  #obeysRules(path: Path): boolean {
    try {
      checkPath(path, this.#policy, this.#budgets.comparisons)
      return true
    } catch (error) {
      if (!isRefusal(error)) throw error
      this.#note(error.code === 'CERT_PIN_MISMATCH' ? PROGRESS.wrongPin : PROGRESS.brokenRule, error)
      return false
    }
  }

  /** Revocation is part of the search, because a CA whose certificate was revoked may have another that was not. */
  async #unlessRevoked(path: Path): Promise<ValidPath | undefined> {
    const [leaf] = path.certificates
    const whole = this.#policy.crl || path.anchor === leaf ? await this.#toRoot(path) : path
    try {
      const cleared = await checkCrls(whole, {
        ...this.#policy,
        anchors: (name) => this.#store.find(name),
        otherSigners: (name) => this.#validUnder([path.anchor, whole.anchor], name),
      })
      return { ...path, cleared, issuer: whole.certificates[1] ?? whole.anchor }
    } catch (error) {
      if (!isRefusal(error)) throw error
      this.#note(error.code === 'CERT_REVOKED' ? PROGRESS.revoked : PROGRESS.unknownStatus, error)
      return undefined
    }
  }

  /** A path may end at an intermediate or a leaf in `ca`. If the CA above is there too, that one may still revoke it. */
  async #toRoot(path: Path): Promise<Path> {
    const { certificates, anchor } = path
    if (!hasIssuer(anchor)) return path
    const below: Path['certificates'] = anchor === certificates[0] ? certificates : [...certificates, anchor]
    for (const issuer of this.#store.find(anchor.issuer)) {
      if (below.some((member) => member === issuer)) continue
      this.#budgets.signatures.spend()
      if (!(await this.#signatureFault(anchor, issuer))) return this.#toRoot({ certificates: below, anchor: issuer })
    }
    return path
  }

  /**
   * Yields the certificates of the pool that have this name and a valid path to one of `anchors`. A certificate is left
   * out of the pool for its own path, so that it cannot vouch for itself.
   */
  async *#validUnder(anchors: Authority[], name: Name): AsyncGenerator<Details> {
    const policy = { ...this.#policy, purpose: 'any' as const, pins: anchors.map(({ pin }) => pin) }
    for (const candidate of this.#pool.filter(({ subject }) => subject.folded === name.folded)) {
      this.#budgets.steps.spend()
      const others = this.#pool.filter((other) => other !== candidate)
      try {
        await new PathSearch(others, this.#store, policy, this.#budgets).run(candidate)
        yield candidate
      } catch (error) {
        if (!isRefusal(error)) throw error
      }
    }
  }

  /** Adds advice to the error for one path, using what the search knows about the whole chain and the store. */
  #withAdvice(error: AnywireError, leaf: Details): AnywireError {
    const fault = faultOf(error)
    if (fault === 'purpose' || fault === 'not-ca' || fault === 'path-length') {
      const advice = say`Have it reissued, or if you trust the peer's own certificate, give that as ${bare('ca')}.`
      return faulty(fault, say`${error} ${advice}`)
    }
    if (error.code !== 'CERT_UNTRUSTED') return error
    const flawed = this.#pool.find(({ flaw }) => flaw)
    const [skipped] = this.#store.skipped
    if (flawed) {
      const note = say`One of the chain was left out, which may be why. ${this.#explainFlaw(flawed, leaf)}`
      return new AnywireError(error.code, say`${error} ${note}`)
    }
    if (!skipped) return error
    return new AnywireError(
      error.code,
      say`${error} An entry of ${bare('ca')} was left out, which may be why. ${skipped}`,
    )
  }

  #explainFlaw(flawed: Details, leaf: Details): Wording {
    const advice = this.#policy.purpose === 'server' ? pinAdvice(leaf.pin) : 'Have it reissued.'
    return say`The certificate ${labelOf(flawed)} is malformed: ${flawed.flaw ?? ''}. ${advice}`
  }

  #note(progress: number, error: AnywireError): void {
    if (!this.#failure || progress > this.#failure.progress) this.#failure = { progress, error }
  }
}

/** Whether `error` rules out one path, and not the whole search. */
function isRefusal(error: unknown): error is AnywireError {
  return error instanceof AnywireError && error.code !== 'LIMIT'
}

/** RFC 4158 §3.5.12: key identifiers order the candidates, but real ones are too often wrong to rule any out. */
function likeliestFirst<T extends Authority>(issuers: T[], certificate: Details): T[] {
  return issuers.sort((a, b) => Number(namesAnotherKey(certificate, a)) - Number(namesAnotherKey(certificate, b)))
}

function unknownIssuer(last: Details, isLeaf: boolean): AnywireError {
  const label = labelOf(last)
  if (isSelfIssued(last)) {
    const problem = isLeaf ? `The certificate ${label} is self-signed` : `The chain ends at the unknown root ${label}`
    return new AnywireError('CERT_UNTRUSTED', say`${problem}. If you trust it, give it as ${bare('ca')}.`)
  }
  return new AnywireError(
    'CERT_UNTRUSTED',
    say`The certificate ${label} was issued by "${printable(last.issuer.text)}", which is not trusted. If that is a private CA, give its certificate as ${bare('ca')}. Otherwise the peer may have left an intermediate out of its chain.`,
  )
}

function tooDeep(): AnywireError {
  return new AnywireError('LIMIT', `The certificate path is deeper than the limit of ${MAX_DEPTH} below its root.`)
}
