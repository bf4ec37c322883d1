// Name constraints, by which a CA is limited to the names that it may issue certificates for (RFC 5280 §4.2.1.10).
import { AnywireError, printable } from '../../errors.ts'
import { formatIp } from '../../io/host.ts'
import { type Authority, labelOf } from '../certificate.ts'
import type { GeneralName } from '../extensions.ts'
import type { Budget } from './budget.ts'

/** Refuses `certificate` unless every name in it is one that `authority` may vouch for. */
export function checkNameConstraints(authority: Authority, certificate: Authority, comparisons: Budget): void {
  if (!authority.nameConstraints) return
  const { permitted, excluded } = authority.nameConstraints
  const names = namesOf(certificate)
  comparisons.spend(weightOf(names) * (weightOf(permitted) + weightOf(excluded)))
  for (const name of names) {
    const applies = ({ form, value }: GeneralName): boolean =>
      form === name.form && (form !== 'other' || value === name.value)
    const allowed = permitted.filter(applies)
    const isPermitted = allowed.length === 0 || allowed.some((base) => relate(name, base) === 'inside')
    if (isPermitted && excluded.filter(applies).every((base) => relate(name, base) === 'outside')) continue
    const problem = `The certificate ${labelOf(certificate)} names ${describe(name)}`
    throw new AnywireError('CERT_INVALID', `${problem}, which the name constraints of ${labelOf(authority)} forbid.`)
  }
}

/** A name that is partly inside, or that cannot be compared, is `'unclear'`: neither permitted nor clear of exclusion. */
type Relation = 'inside' | 'outside' | 'unclear'

function namesOf({ subject, altNames = [] }: Authority): GeneralName[] {
  const inSubject = subject.emailAddresses.map((value): GeneralName => ({ form: 'email', value }))
  if (subject.parts.length > 0) inSubject.push({ form: 'directory', value: subject })
  return [...altNames, ...inSubject]
}

/** A comparison reads both names, so a text counts once more for each 256 characters. No host name has that many. */
function weightOf(names: readonly GeneralName[]): number {
  return names.reduce((sum, { value }) => sum + 1 + (typeof value === 'string' ? value.length >> 8 : 0), 0)
}

function relate(name: GeneralName, base: GeneralName): Relation {
  if (name.form === 'dns' && base.form === 'dns') return relateDns(domainOf(name.value), domainOf(base.value))
  if (name.form === 'email' && base.form === 'email') return relateEmail(name.value, base.value)
  if (name.form === 'uri' && base.form === 'uri') return relateUri(name.value, base.value)
  if (name.form === 'ip' && base.form === 'ip') return relateIp(name.value, base.value)
  if (name.form === 'directory' && base.form === 'directory') {
    return insideIf(base.value.parts.every((part, index) => part === name.value.parts[index]))
  }
  return 'unclear'
}

function relateDns(name: string, base: string): Relation {
  if (!/^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(name)) return 'unclear'
  // The RFC gives a leading dot no meaning here, but CAs use it as they do for mail: subdomains only.
  if (base === '' || name === base || name.endsWith(base.startsWith('.') ? base : `.${base}`)) return 'inside'
  // "*.example.com" also stands for "secret.example.com".
  return name === base.replace(/^[^.]+/, '*') ? 'unclear' : 'outside'
}

function relateEmail(address: string, base: string): Relation {
  const [, local, host] = /^([^@"\\]+)@([\w.-]+)$/.exec(address) ?? []
  if (host === undefined) return 'unclear'
  const at = base.lastIndexOf('@')
  if (at < 0) return relateHost(host, base)
  return insideIf(local === base.slice(0, at) && domainOf(host) === domainOf(base.slice(at + 1)))
}

function relateUri(uri: string, base: string): Relation {
  const host = /^[a-z][a-z\d+.-]*:\/\/(?:[^/?#@\\]*@)?([\w.-]+)(?::\d*)?(?:[/?#]|$)/i.exec(uri)?.[1]
  return host === undefined || /^[\d.]+$/.test(host) ? 'unclear' : relateHost(host, base)
}

/** For mail and URIs, "example.com" is that one host, and ".example.com" is every host under it. */
function relateHost(host: string, base: string): Relation {
  const [name, domain] = [domainOf(host), domainOf(base)]
  return insideIf(domain === '' || (domain.startsWith('.') ? name.endsWith(domain) : name === domain))
}

function relateIp(address: Uint8Array, range: Uint8Array): Relation {
  const { length } = address
  const agrees = (byte: number, index: number): boolean =>
    ((byte ^ (range[index] ?? 0)) & (range[length + index] ?? 0)) === 0
  return insideIf(range.length === 2 * length && address.every(agrees))
}

function insideIf(condition: boolean): Relation {
  return condition ? 'inside' : 'outside'
}

function domainOf(text: string): string {
  return text.toLowerCase().replace(/\.$/, '')
}

function describe(name: GeneralName): string {
  if (name.form === 'other') return 'something in a form that cannot be checked'
  if (name.form === 'ip') return formatIp(name.value)
  return `"${printable(name.form === 'directory' ? name.value.text : name.value)}"`
}
