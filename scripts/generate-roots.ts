// Writes the bundled roots. Run it under Bun, which carries a recent copy of Mozilla's list; see CONTRIBUTING.md.
import { createHash, X509Certificate } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { rootCertificates } from 'node:tls'
import { detailsOf } from '../src/core/x509/certificate.ts'
import { parseCertificates } from '../src/core/x509/certificate-input.ts'
import { tagOf, unpackKey } from '../src/core/x509/roots/bundle.ts'

/** Mozilla removed these in October 2026 (CVE-2026-111943). A list that has one is out of date. */
const REMOVED = ['emSign ECC Root CA - G3', 'emSign Root CA - C1', 'emSign ECC Root CA - C3']

/** Mozilla's rules that a list of certificates cannot carry, by common name. */
const RULES = {
  'TUBITAK Kamu SM SSL Kok Sertifikasi - Surum 1': { onlyDomain: 'tr' },
  'Izenpe.com': { distrustAfter: '2026-04-15T23:59:59Z' },
}

if (!process.versions.bun) throw new Error("Run this under Bun. Node's list is older.")
for (const name of ['NODE_EXTRA_CA_CERTS', 'NODE_USE_SYSTEM_CA']) {
  if (process.env[name]) throw new Error(`Unset ${name}, so that none of this machine's roots can be included.`)
}

const roots = parseCertificates(rootCertificates).map(detailsOf)
const isNamed = (root, name) => root.subject.parts.includes(`CN=${name.toLowerCase()}`)
for (const name of REMOVED) {
  if (roots.some((root) => isNamed(root, name))) throw new Error(`The list still has ${name}. Use a newer Bun.`)
}
for (const name of Object.keys(RULES)) {
  if (roots.filter((root) => isNamed(root, name)).length !== 1) throw new Error(`Review the rule for ${name}.`)
}

const sorted = roots
  .map((root) => ({ record: recordOf(root), tag: tagOf(root.subject), pem: root.certificate.toPem().trim() }))
  .sort(({ record: a }, { record: b }) => (a.subject + a.key < b.subject + b.key ? -1 : 1))
const linesOf = (field) => sorted.map((root) => `  ${JSON.stringify(root[field])},\n`).join('')

write(
  'core/x509/roots/mozilla-roots.generated.ts',
  `import type { RootRules } from './bundle.ts'

export const ROOTS_ID: string = '${createHash('sha256').update(linesOf('record')).digest('hex')}'

${sorted.map(({ record }, index) => `// ${index}: ${record.subject}\n`).join('')}export const ROOTS: string = \`${sorted.map(rootLine).join('\n')}\`

export const ROOT_RULES: Record<number, RootRules> = {
${sorted.map(rulesLine).join('')}}`,
)
write(
  'adapters/node/root-certificates.generated.ts',
  `
/** The roots that are trusted by default, as PEM. They are in the order of the bundled records. */
export const rootCertificates: readonly string[] = /* @__PURE__ */ Object.freeze([
${linesOf('pem')}])`,
)
console.log(`Wrote ${sorted.length} roots.`)

function rootLine({ tag, record: { key, notBefore, notAfter } }) {
  const times = Buffer.alloc(8)
  times.writeUInt32BE(Date.parse(notBefore) / 1000, 0)
  times.writeUInt32BE(Date.parse(notAfter) / 1000, 4)
  const packed = Buffer.concat([times, packKey(Buffer.from(key, 'base64'))])
  return tag + packed.toString('base64').replaceAll('=', '')
}

/** The first of these forms from which `unpackKey` gets the same key back. */
function packKey(spki) {
  const modulus = spki.subarray(33, -5)
  const compressedPoint = Buffer.of(2 + (spki.at(-1) % 2), ...spki.subarray(24, 72))
  return [modulus, compressedPoint, spki].find((packed) => spki.equals(unpackKey(packed)))
}

function rulesLine({ record: { subject, key, notBefore, notAfter, ...rules } }, index) {
  const written = JSON.stringify(rules)
  return written === '{}' ? '' : `  ${index}: ${written},\n`
}

function write(path, code) {
  writeFileSync(
    new URL(`../src/${path}`, import.meta.url),
    `/*! Mozilla's root certificates, as shipped in Bun ${process.versions.bun}; taken on ${new Date().toISOString().slice(0, 10)}.
 * This Source Code Form is subject to the terms of the Mozilla Public License, v. 2.0. If a copy of the MPL was not
 * distributed with this file, You can obtain one at https://mozilla.org/MPL/2.0/. */
// Written by scripts/generate-roots.ts. Do not edit.
${code}
`,
  )
}

/** ROOTS_ID is a digest of these, and is in the keys of stored sessions: their form may not change. */
function recordOf(root) {
  const { subject, key, pathLength, certificate } = root
  const needsMore = root.nameConstraints || root.extendedKeyUsage || root.unknownCritical
  if (typeof key === 'string' || !root.isCa || needsMore) throw new Error(`A record cannot describe ${subject.text}.`)
  if (!new X509Certificate(certificate.der).ca) throw new Error(`${subject.text} may not sign certificates.`)
  const format = (date) => date.toISOString().replace('.000', '')
  return {
    subject: subject.folded,
    key: Buffer.from(key.spki).toString('base64'),
    notBefore: format(certificate.notBefore),
    notAfter: format(certificate.notAfter),
    pathLength,
    ...Object.entries(RULES).find(([name]) => isNamed(root, name))?.[1],
  }
}
