// The library's errors name its options. These tables give the flag to show in place of each.
import { type AnywireError, type Mention, reword } from '../index.ts'

const FLAGS = new Map(
  Object.entries({
    allow: '--allow',
    alpn: '--alpn',
    authMechanisms: '--auth',
    bcc: '--bcc',
    ca: '--ca',
    cc: '--cc',
    chunking: '--chunking',
    cipherSuites: '--cipher-suite',
    'cipherSuites.legacy': '--legacy',
    clientName: '--client-name',
    connectTimeout: '--connect-timeout',
    crl: '--crl',
    dangerouslySkipVerification: '--insecure',
    encryption: '--encryption',
    from: '--from',
    groups: '--group',
    host: 'host',
    hostCheck: '--host-check',
    identity: '--cert',
    ocsp: '--ocsp',
    origins: '--origin',
    pins: '--pin',
    requireAllRecipients: '--require-all',
    requireCrl: '--require-crl',
    serverName: '--server-name',
    to: '--to',
    token: '--token',
    versions: 'versions',
  }),
)

/** Each function gets the value that the library advises for its option, and says how to give that as a flag. */
const REMEDIES = new Map<string, (value: string | undefined) => string>([
  ['allowTruncation', () => 'pass --allow-truncation'],
  ['chunking', () => 'leave out --chunking'],
  ['cipherSuites', () => 'add --legacy'],
  [
    'encryption',
    (mode) => ({ tls: 'use smtps://', starttls: 'use smtp://' })[mode ?? ''] ?? `set --encryption ${mode}`,
  ],
  ['envelope', () => 'name the recipients with --to'],
  ['groups', (names) => `pass --group ${names}`],
  ['hostCheck', (mode) => `pass --host-check ${mode}`],
  ['http2', (value) => (value === 'true' ? 'Pass --http2' : 'Leave out --http2-only')],
  ['lenient', () => 'pass --lenient'],
  ['method', () => 'Leave out -X, or name another method'],
  ['ocsp', (mode) => `pass --ocsp ${mode}`],
  ['pfx', () => 'If it is your identity, give it with --pfx'],
  ['pins', (pin) => `setting --pin ${pin} together with --insecure`],
  ['redirect', () => 'Leave out -L'],
  ['renegotiation', () => 'pass --renegotiation'],
])

/** An error's message in the command's terms. `names` says what to call an option that has no fixed flag. */
export function inCommandTerms(error: AnywireError, names: Readonly<Record<string, string>> = {}): string {
  return reword(error, (mention) => (Object.hasOwn(names, mention.option) ? names[mention.option] : translate(mention)))
}

/** Whether the error speaks of that option. */
export function speaksOf(error: AnywireError, option: string): boolean {
  return error.mentions.some((mention) => mention.option === option)
}

function translate({ option, kind, value }: Mention): string | undefined {
  if (kind === 'remedy') return REMEDIES.get(option)?.(value)
  const flag = FLAGS.get(option)
  if (flag === undefined || value === undefined) return flag
  return `${flag} ${/^[\w,.-]+$/.test(value) ? value : `'${value}'`}`
}
