import type { SecureContextOptions } from 'node:tls'
import type { TlsOptions } from '../../core/tls/options.ts'
import { type Certificate, detailsOf, isSelfIssued } from '../../core/x509/certificate.ts'
import { mozillaRoots } from '../../core/x509/roots/mozilla-roots.ts'
import { ParsedTrustStore, storeOf } from '../../core/x509/roots/trust-store.ts'
import { nodeError, toNodeError } from './errors.ts'
import { contextOptionsOf } from './tls-options.ts'

/** Checked options for any number of connections. The key is not parsed until one connects, so a bad key fails there. */
export class SecureContext {
  /** In Node this is OpenSSL's own object. Its methods would change whom we trust, so none is offered. */
  readonly context: object = Object.freeze({})

  constructor(options: SecureContextOptions = {}) {
    const { ca, ...others } = contextOptionsOf(options)
    try {
      const trust = trustOf(ca, Boolean(options.allowPartialTrustChain))
      contents.set(this, { options: others, trust })
    } catch (error) {
      throw toNodeError(error)
    }
  }
}

/** As in `node:tls`. It does no I/O, so a Worker may call it at its top level. */
export function createSecureContext(options?: SecureContextOptions | null): SecureContext {
  return new SecureContext(options ?? {})
}

export interface Trust {
  /** The roots at which a chain may end. */
  readonly anchors: ParsedTrustStore
  /** The rest of `ca`. Node uses these to complete a chain, but trusts them only under an anchor. */
  readonly intermediates: readonly Certificate[]
}

interface Contents {
  readonly options: TlsOptions
  readonly trust: Trust
}

/** The contents are kept outside the context itself, so that printing a context shows no key. */
const contents = /* @__PURE__ */ new WeakMap<object, Contents>()

export function contentsOf(context: object): Contents {
  const found = contents.get(context)
  if (found) return found
  const message = '`secureContext` must come from createSecureContext of anywire/compat/tls.'
  throw nodeError('ERR_TLS_INVALID_CONTEXT', message, TypeError)
}

/** Node adds the CAs in a `pfx` to those that it trusts. */
export function withIssuers({ anchors, intermediates }: Trust, issuers: readonly Certificate[]): Trust {
  return { anchors: storeOf([anchors, issuers.filter(isRoot)]), intermediates: [...intermediates, ...issuers] }
}

const divided = /* @__PURE__ */ new WeakMap<ParsedTrustStore, Trust>()

function trustOf(ca: TlsOptions['ca'], trustsIntermediates: boolean): Trust {
  if (Array.isArray(ca) && ca.length === 0) return { anchors: new ParsedTrustStore([], []), intermediates: [] }
  const store = storeOf(ca ?? mozillaRoots())
  if (trustsIntermediates || ca === undefined) return { anchors: store, intermediates: [] }
  const trust = divided.get(store) ?? divide(store)
  divided.set(store, trust)
  return trust
}

function divide({ certificates, bundles, notes }: ParsedTrustStore): Trust {
  const roots = certificates.filter(isRoot)
  const intermediates = certificates.filter((certificate) => !isRoot(certificate))
  // If `ca` holds all public roots, as in `[...rootCertificates, myCa]`, we use the bundled ones in their place.
  // Those carry Mozilla's limits on names and dates, which a PEM file cannot hold.
  const mozilla = storeOf(mozillaRoots())
  const isPublic = (root: Certificate): boolean =>
    mozilla.find(detailsOf(root).subject).some(({ pin }) => pin === root.pin)
  const hasAll =
    roots.length >= mozilla.size && new Set(roots.filter(isPublic).map(({ pin }) => pin)).size === mozilla.size
  const own = hasAll ? roots.filter((root) => !isPublic(root)) : roots
  return { anchors: new ParsedTrustStore(own, hasAll ? mozilla.bundles : bundles, notes), intermediates }
}

function isRoot(certificate: Certificate): boolean {
  return isSelfIssued(detailsOf(certificate))
}
