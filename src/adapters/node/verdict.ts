// Decides whether Node would trust a server, and which error code it would give if not.

import type { checkServerIdentity as CheckServerIdentity } from 'node:tls'
import { AnywireError, hasCode } from '../../core/errors.ts'
import type { Chain } from '../../core/tls/handshake/peer-chain.ts'
import { type Certificate, detailsOf, isSelfIssued } from '../../core/x509/certificate.ts'
import type { VerifiedChain } from '../../core/x509/verify.ts'
import { type NodeError, toNodeError } from './errors.ts'
import { detailedCertificate, namesOf } from './peer-certificate.ts'
import type { Trust } from './secure-context.ts'
import { checkServerIdentity, mismatchOf } from './server-identity.ts'

export interface Verdict {
  /** The server's certificate, then its issuers as far as they are known. */
  readonly line: Chain
  /** Why the server is not authorized, if it is not. */
  readonly refusal: NodeError | undefined
  /** The refusal as the core's error, whose code decides which alert is sent. */
  readonly failure?: AnywireError
}

export interface Expectation {
  readonly name: string
  readonly check: typeof CheckServerIdentity
  readonly trust: Trust
  /** The whole certificates of the public roots that may have issued `certificate`. */
  readonly publicRoots: (certificate: Certificate) => Certificate[]
}

export async function judgeServer(
  sent: Chain,
  verify: (chain: Chain) => Promise<VerifiedChain>,
  expected: Expectation,
): Promise<Verdict> {
  const { anchors, intermediates } = expected.trust
  const [leaf] = sent
  const issuers = new Set(sent.flatMap((start) => lineOf(start, intermediates).slice(1)))
  const guessed = lineOf(leaf, [...anchors.certificates, ...intermediates, ...sent])
  let verified: VerifiedChain
  try {
    verified = await verify([...sent, ...issuers])
  } catch (failure) {
    if (!(failure instanceof AnywireError)) throw failure
    return { line: guessed, failure, refusal: refusalOf(failure, guessed, expected.trust) }
  }
  const { path, root } = verified
  const last = path.at(-1) ?? leaf
  const roots = anchors.bundles.length > 0 ? expected.publicRoots(last) : []
  const anchor = [...anchors.certificates, ...roots].filter(({ pin }) => pin === root.pin && pin !== last.pin)
  const line: Chain = [leaf, ...path.slice(1), ...anchor.slice(0, 1)]
  const refusal = checkName(line, expected)
  return { line, refusal, ...(refusal && { failure: new AnywireError('CERT_HOST_MISMATCH', refusal.message) }) }
}

function checkName([leaf, ...issuers]: Chain, { name, check }: Expectation): NodeError | undefined {
  // Building Node's certificate objects hashes each certificate three times, so the usual case skips that.
  if (check === checkServerIdentity && !mismatchOf(name, namesOf(leaf))) return undefined
  try {
    const result: unknown = check(name, detailedCertificate(leaf, issuers))
    return result ? toNodeError(result) : undefined
  } catch (error) {
    return toNodeError(error)
  }
}

function refusalOf(failure: AnywireError, line: Chain, { anchors, intermediates }: Trust): NodeError {
  const refusal = toNodeError(failure)
  if (!hasCode(failure, 'CERT_UNTRUSTED')) return refusal
  const last = line.at(-1) ?? line[0]
  if (line.some(({ pin }) => anchors.refusedPins('server').includes(pin))) {
    refusal.code = 'INVALID_PURPOSE'
  } else if (isSelfIssued(detailsOf(last))) {
    refusal.code = line.length === 1 ? 'DEPTH_ZERO_SELF_SIGNED_CERT' : 'SELF_SIGNED_CERT_IN_CHAIN'
  } else if (line.length > 1) {
    refusal.code = intermediates.includes(last) ? 'UNABLE_TO_GET_ISSUER_CERT' : 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY'
  }
  if (intermediates.some(({ fingerprint }) => fingerprint === last.fingerprint)) {
    refusal.message += ' A certificate in `ca` that is no root is trusted only with `allowPartialTrustChain: true`.'
  }
  return refusal
}

/** Builds a chain from `start` by matching issuers' names. No signature is checked, so it is no ground for trust. */
function lineOf(start: Certificate, candidates: readonly Certificate[]): Chain {
  const line: [Certificate, ...Certificate[]] = [start]
  for (const member of line) {
    const details = detailsOf(member)
    if (isSelfIssued(details)) break
    const isIssuer = (other: Certificate): boolean => detailsOf(other).subject.folded === details.issuer.folded
    const issuer = candidates.find((other) => isIssuer(other) && !line.includes(other))
    if (issuer) line.push(issuer)
  }
  return line
}
