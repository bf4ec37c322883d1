// The TLS settings that all three tabs share. This builds their controls, and turns their values into options or code.
import { cipherSuites, type GroupName, type TlsOptions, type TlsVersion } from '../tls.ts'
import { checkbox, choiceOf, exactText, filePicker, filesOf, input, row, select, textOf } from './fields.ts'
import { bytesOf } from './files.ts'
import { Expression, type Program } from './program.ts'
import type { Settings } from './settings.ts'
import { disclosure } from './views.ts'

const VERSIONS: TlsVersion[] = ['1.3', '1.2']
const HOST_CHECKS = ['common-name', 'none'] as const
const OCSP_MODES = ['require', 'off'] as const
const GROUPS: GroupName[] = ['X25519MLKEM768', 'x25519', 'secp256r1', 'secp384r1', 'secp521r1']

export function tlsFields({ local }: Settings): HTMLElement[] {
  const trust = select('Trust', 'trust', [
    ['mozilla', "Mozilla's roots"],
    ...(local ? [['local', "The local servers' CA"] as const] : []),
    ['file', 'A CA file…'],
  ])
  const caFile = filePicker('CA file', 'ca')
  trust.classList.add('trust')
  const more = disclosure(
    'More TLS options',
    row(
      select('Version', 'version', [['', '1.3 or 1.2'], ...VERSIONS.map((name) => [name, `${name} only`] as const)]),
      select('Key exchange', 'group', [['', 'Any'], ...GROUPS.map((name) => [name, name] as const)]),
    ),
    input('Server name', 'serverName', { placeholder: 'The same as the host' }),
    select('Name check', 'hostCheck', [
      ['', 'Strict'],
      ['common-name', 'Count the common name (own CA only)'],
      ['none', 'Check only the chain (own CA only)'],
    ]),
    select('Stapled OCSP', 'ocsp', [
      ['', 'Refuse if it says revoked'],
      ['require', 'Require a good answer'],
      ['off', 'Off'],
    ]),
    filePicker('Revocation list', 'crl'),
    checkbox('Also offer legacy cipher suites', 'legacy'),
    filePicker('Client certificate', 'cert'),
    filePicker('Client key', 'key'),
    filePicker('PFX file with both', 'pfx'),
    input('Key passphrase', 'passphrase', { type: 'password' }),
    checkbox('Let a TLS 1.2 server ask for it late', 'renegotiation'),
  )
  return [trust, caFile, more]
}

export async function tlsOptions(form: FormData, { local }: Settings): Promise<TlsOptions> {
  const trust = textOf(form, 'trust')
  const [ca, crl, cert, key, pfx] = await Promise.all(
    ['ca', 'crl', 'cert', 'key', 'pfx'].map((name) =>
      name === 'ca' && trust !== 'file' ? undefined : filesOf(form, name).map(bytesOf)[0],
    ),
  )
  if (trust === 'file' && !ca) throw new Error("Choose a CA file, or trust Mozilla's roots.")
  if (key && !cert) throw new Error('A client key needs its client certificate.')
  if (pfx && cert) throw new Error('Choose a client certificate or a PFX file, not both.')
  const passphrase = exactText(form, 'passphrase')
  return {
    ...plainOptions(form),
    crl,
    ca: trust === 'local' ? local?.ca : trust === 'file' ? ca : undefined,
    cipherSuites: form.has('legacy') ? [...cipherSuites.recommended, ...cipherSuites.legacy] : undefined,
    identity: pfx ? { pfx, passphrase } : cert && { cert, key, passphrase },
    // A resumed handshake would show no certificates. The copied program also starts with a full handshake.
    sessions: false,
  }
}

export function tlsCode(form: FormData, { local }: Settings, program: Program): object {
  const file = (name: string): Expression | undefined => filesOf(form, name).map((each) => program.file(each))[0]
  const trust = textOf(form, 'trust')
  const [cert, pfx] = [file('cert'), file('pfx')]
  const passphrase = (cert ?? pfx) && exactText(form, 'passphrase') && program.secret('KEY_PASSPHRASE')
  const suites = (): Expression => {
    program.use("import { cipherSuites } from 'anywire/tls'")
    return new Expression('[...cipherSuites.recommended, ...cipherSuites.legacy]')
  }
  return {
    ...plainOptions(form),
    ca: trust === 'local' && local ? program.pem('ca', local.ca) : trust === 'file' ? file('ca') : undefined,
    cipherSuites: form.has('legacy') ? suites() : undefined,
    crl: file('crl'),
    identity: pfx ? { pfx, passphrase } : cert && { cert, key: file('key'), passphrase },
  }
}

function plainOptions(form: FormData): TlsOptions {
  const version = choiceOf(form, 'version', VERSIONS)
  const group = choiceOf(form, 'group', GROUPS)
  return {
    serverName: textOf(form, 'serverName'),
    versions: version && [version],
    groups: group && [group],
    hostCheck: choiceOf(form, 'hostCheck', HOST_CHECKS),
    ocsp: choiceOf(form, 'ocsp', OCSP_MODES),
    renegotiation: form.has('renegotiation') || undefined,
  }
}
