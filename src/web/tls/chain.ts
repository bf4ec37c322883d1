import type { AnywireError, ErrorCode } from '../../index.ts'
import type { Certificate, VerifiedChain } from '../../x509.ts'
import { element } from '../dom.ts'
import { count } from '../format.ts'
import { badge, card, disclosure, factList, textBlock } from '../views.ts'

/** If neither field is set, the handshake failed for a reason that has nothing to do with the chain. */
interface Verdict {
  verified?: VerifiedChain
  refusal?: AnywireError | undefined
}

/** These are short, because the error's whole message is shown above the card. */
const REASONS: Partial<Record<ErrorCode, string>> = {
  CERT_EXPIRED: 'A certificate on the path has expired.',
  CERT_NOT_YET_VALID: 'A certificate on the path is not valid yet.',
  CERT_HOST_MISMATCH: "The host is not among the server certificate's names.",
  CERT_REVOKED: 'A certificate on the path has been revoked.',
  CERT_UNTRUSTED: 'The chain does not lead to a trusted root.',
}

const DAY = 86_400_000
const SOON = 14 * DAY

/** The certificates as the server sent them, with the root that they led to or the reason that they were refused. */
export function chainCard(chain: readonly Certificate[], { verified, refusal }: Verdict): HTMLElement {
  const links = chain.map((certificate, index) => link(certificate, index === 0 ? 'Server' : roleOf(certificate)))
  const root = verified && element('li', {}, heading('Trusted root', verified.root.subject))
  return card(
    'Certificate chain',
    verified ? badge('good', 'Verified') : refusal ? badge('bad', 'Refused') : badge('plain', 'No verdict'),
    refusal && element('p', { class: 'reason' }, REASONS[refusal.code] ?? refusal.message),
    element('ol', { class: 'chain' }, ...links, root),
  )
}

function link(certificate: Certificate, role: string): HTMLElement {
  const { subject, issuer, notBefore, notAfter, keyType, keyBits } = certificate
  const names = [...certificate.dnsNames, ...certificate.ipAddresses]
  return element(
    'li',
    {},
    heading(role, subject, validity(certificate)),
    factList([
      ['Names', names.join(', ')],
      ['Issuer', issuer],
      ['Valid', `${dayOf(notBefore)} to ${dayOf(notAfter)}`],
      ['Key', keyType.startsWith('RSA') ? `${keyType}, ${keyBits} bits` : keyType],
    ]),
    disclosure(
      'Fingerprint and PEM',
      factList([
        ['Signed with', certificate.signatureAlgorithm],
        ['Serial', certificate.serialNumber],
        ['SHA-256', certificate.fingerprint],
        ['Pin', certificate.pin],
      ]),
      textBlock(certificate.toPem()),
    ),
  )
}

function heading(role: string, subject: string, aside?: HTMLElement): HTMLElement {
  return element(
    'header',
    {},
    element('span', { class: 'note' }, role),
    aside,
    element('h3', {}, subject || 'No subject'),
  )
}

function roleOf({ subject, issuer }: Certificate): string {
  return subject === issuer ? 'Self-issued' : 'Intermediate'
}

function validity({ notBefore, notAfter }: Certificate): HTMLElement {
  const left = notAfter.getTime() - Date.now()
  const whole = Math.floor(Math.abs(left) / DAY)
  const days = whole === 0 ? 'under a day' : count(whole, 'day')
  if (notBefore.getTime() > Date.now()) return badge('bad', 'Not yet valid')
  return left < 0 ? badge('bad', `Expired ${days} ago`) : badge(left < SOON ? 'warning' : 'plain', `Expires in ${days}`)
}

function dayOf(date: Date): string {
  return date.toISOString().slice(0, 10)
}
