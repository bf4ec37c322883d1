// Node's `ciphers` option: OpenSSL's cipher list format (openssl-ciphers(1)), over the suites that we have.

import { printable } from '../../core/errors.ts'
import { SUITES, type Suite, type Suite12 } from '../../core/tls/suites.ts'
import { nodeError, unavailable } from './errors.ts'

/** A suite's name in OpenSSL, such as `ECDHE-RSA-AES128-GCM-SHA256`. Those of TLS 1.3 keep IANA's. */
export function openSslName(ianaName: string): string {
  if (!ianaName.includes('_WITH_')) return ianaName
  return ianaName
    .replace(/^TLS_(RSA_WITH_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
    .replace('AES_', 'AES')
    .replaceAll('_', '-')
}

/** The IANA names that `ciphers` selects. As in OpenSSL, an unknown word selects nothing. */
export function suitesOf(ciphers: string): string[] {
  const items = ciphers.split(':').filter(Boolean)
  const isModern = (item: string): boolean => /^!?TLS_/.test(item)
  const older = items.filter((item) => !isModern(item)).flatMap((item) => item.split(/[ ,;]|(?=@)/).filter(Boolean))
  const modern = select13(items.filter(isModern))
  const selected = select12(older)
  if (modern.length === 0 || (older.length > 0 && selected.length === 0)) {
    const problem = `\`ciphers\` "${printable(ciphers)}" selects no cipher suite that anywire has.`
    throw nodeError('ERR_SSL_NO_CIPHER_MATCH', `${problem} tls.getCiphers() lists them.`)
  }
  return [...modern, ...selected].map(({ name }) => name)
}

function select13(items: string[]): Suite[] {
  const all = SUITES.filter(({ version }) => version === '1.3')
  const named = items.filter((item) => !item.startsWith('!'))
  const wanted =
    named.length > 0
      ? named.flatMap((item) => all.filter(({ name }) => name === item))
      : all.filter(({ standing }) => standing === 'recommended')
  return wanted.filter(({ name }) => !items.includes(`!${name}`))
}

function select12(items: string[]): Suite12[] {
  let available = SUITES.filter((suite) => suite.version === '1.2')
  let list: Suite12[] = []
  for (const item of items) {
    if (item === '@STRENGTH') list.sort((a, b) => Number(STRONGEST.test(b.name)) - Number(STRONGEST.test(a.name)))
    // We always demand 2048-bit RSA and refuse SHA-1 signatures, which meets security levels up to 2.
    else if (/^@(?!SECLEVEL=[0-2]$)|^SUITEB/.test(item))
      throw unavailable(`anywire cannot honour ${printable(item)} in \`ciphers\`.`)
    const words = item.replace(/^[!+-]/, '').split('+')
    const matches = (suite: Suite12): boolean => words.every((word) => describes(word, openSslName(suite.name)))
    const others = list.filter((suite) => !matches(suite))
    if (item.startsWith('!')) available = available.filter((suite) => !matches(suite))
    if (/^[!-]/.test(item)) list = others
    else if (item.startsWith('+')) list = [...others, ...list.filter(matches)]
    else list = [...new Set([...list, ...available.filter(matches)])]
  }
  return list
}

const STRONGEST = /AES_256|CHACHA20/

function describes(word: string, name: string): boolean {
  return word === name || KEYWORDS.some(([words, names]) => words.test(word) && names.test(name))
}

/** Each keyword, and the OpenSSL names that it stands for. */
const KEYWORDS: readonly [RegExp, RegExp][] = [
  [/^(ALL|DEFAULT|HIGH)$/, /./],
  [/^(k?ECDHE|k?EECDH|ECDH)$/, /^ECDHE/],
  [/^k?RSA$/, /^AES/],
  [/^aRSA$/, /^AES|RSA/],
  [/^a?ECDSA$/, /ECDSA/],
  [/^AES$/, /AES/],
  [/^AES128$/, /AES128/],
  [/^AES256$/, /AES256/],
  [/^AESGCM$/, /GCM/],
  [/^CBC$/, /AES\d+-SHA/],
  [/^CHACHA20$/, /CHACHA20/],
  // These name the MAC, which an AEAD suite does not have.
  [/^SHA1?$/, /SHA$/],
  [/^SHA256$/, /\d-SHA256/],
  [/^SHA384$/, /\d-SHA384/],
  // These name the oldest version that has the suite.
  [/^SSLv3$/, /^AES.*SHA$/],
  [/^TLSv1(\.0)?$/, /^ECDHE.*SHA$/],
  [/^TLSv1\.2$/, /\d$/],
]
