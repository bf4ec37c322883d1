// Certificates and keys as people save them: PEM or DER, in any encoding that an editor or a shell gives.
import { concat, decodeLatin1, decodeUtf8, equal, fromBase64, toHex } from '../io/bytes.ts'
import { remedy, say, type Wording } from '../wording.ts'
import { DerReader, INTEGER, Malformed, OCTET_STRING, OID, SEQUENCE, unlessMalformed } from './der.ts'
import { findPemBlocks, type PemBlock, unescapeText } from './pem.ts'

/** The contents of a file: text, or its bytes. */
export type FileContents = string | Uint8Array | ArrayBuffer

export function isFileContents(value: unknown): value is FileContents {
  return typeof value === 'string' || value instanceof Uint8Array || value instanceof ArrayBuffer
}

/** The blocks of a file, at least one. DER gets the label that PEM would have. Throws `Malformed`, naming the form. */
export function blocksOf(file: FileContents): PemBlock[] {
  const contents = file instanceof ArrayBuffer ? new Uint8Array(file) : file
  const blocks = findBlocks(contents)
  if (blocks.length > 0) return blocks
  // Secret stores and CI settings often hold base64: of the DER, or of a whole PEM file.
  const text = textOf(contents)
  const decoded = fromBase64(
    unescapeText(text)
      .replace(/[\s"']+/g, '')
      .replaceAll('-', '+')
      .replaceAll('_', '/'),
  )
  const inner = decoded ? findBlocks(decoded) : []
  if (inner.length > 0) return inner
  const binary = decoded ?? contents
  if (typeof binary !== 'string' && ['feedfeed', 'cececece'].includes(toHex(binary.subarray(0, 4)))) {
    throw new Malformed('it is a Java key store. Convert it with "keytool -importkeystore -deststoretype PKCS12"')
  }
  throw new Malformed(diagnose(text, typeof contents === 'string'))
}

/** Says what a file holds in place of what was wanted. */
export function describeBlocks(blocks: readonly PemBlock[]): Wording | string {
  const labels = [...new Set(blocks.map(({ label }) => label))]
  if (labels.includes('PKCS12')) {
    return say`it is a PKCS#12 (.pfx or .p12) file. ${remedy('pfx', "Give it as an identity's pfx")}, or convert it with "openssl pkcs12 -in file.pfx -out file.pem -nodes"`
  }
  if (labels.includes('OPENSSH PRIVATE KEY')) {
    return 'it is an OpenSSH key. Convert a copy with "ssh-keygen -p -m PKCS8 -f copy"'
  }
  if (labels.some((label) => label.endsWith('CERTIFICATE REQUEST'))) {
    return 'it is a certificate request (CSR), which a CA has yet to sign'
  }
  if (labels.length === 0) return 'it is a container with nothing in it'
  return `it holds only ${labels.slice(0, 4).join(' and ')}`
}

/** Equal for equal files and different for others, for use in the key of a cache. */
export function contentKey(file: FileContents): string {
  const text = typeof file === 'string' ? file : decodeLatin1(new Uint8Array(file))
  return `${typeof file} ${text.length} ${text}`
}

/** Whether the bytes are PKCS#7. Of the structures in files, only that one starts with an object identifier. */
export function isPkcs7(bytes: Uint8Array): boolean {
  return insideOf(bytes)[0] === OID
}

/** Whether the bytes are PKCS#12. Only that structure starts with the version 3. */
export function isPkcs12(bytes: Uint8Array): boolean {
  return equal(insideOf(bytes).subarray(0, 3), Uint8Array.of(INTEGER, 1, 3))
}

/** What follows a tag and a length of any form. */
function insideOf(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(2 + Math.max(0, (bytes[1] ?? 0) - 0x80))
}

function findBlocks(contents: string | Uint8Array): PemBlock[] {
  // DER goes first, because a certificate's own fields could hold text that looks like PEM.
  const blocks = typeof contents === 'string' ? undefined : splitDer(contents)
  return blocks ?? findPemBlocks(markDistrusted(textOf(contents)))
}

/** p11-kit's files, which "trust dump" writes, say in the text above a certificate that it is no anchor, or is distrusted. */
function markDistrusted(text: string): string {
  const [before, ...objects] = text.split('[p11-kit-object-v1]')
  const mark = (object: string): string => {
    if (/^x-distrusted: *true/m.test(object)) return object.replaceAll(' CERTIFICATE-', ' DISTRUSTED CERTIFICATE-')
    return /^trusted: *false/m.test(object) ? '' : object
  }
  return before + objects.map(mark).join('')
}

/**
 * How OpenSSL's trust settings start: with rejected uses, an alias or trusted uses, where a key would have its
 * algorithm.
 */
const TRUST_SETTINGS = /^(a0|0c|30(81)?..06..(?!2a8648|2b65))/

function splitDer(bytes: Uint8Array): PemBlock[] | undefined {
  // Text may start with "0", the tag of a SEQUENCE, but goes on with neither a long length nor an INTEGER.
  const second = bytes[1] ?? 0
  if (bytes[0] !== SEQUENCE || !((second >= 0x80 && second <= 0x84) || bytes[2] === INTEGER || bytes[2] === SEQUENCE)) {
    return undefined
  }
  // These two may be BER.
  if (isPkcs7(bytes)) return [{ label: 'PKCS7', decode: () => bytes }]
  if (isPkcs12(bytes)) return [{ label: 'PKCS12', decode: () => bytes }]
  const split = (): PemBlock[] => {
    const blocks: PemBlock[] = []
    const reader = new DerReader(bytes)
    while (reader.next === SEQUENCE) {
      const { content, encoded } = reader.element()
      const last = blocks.at(-1)
      if (last?.label === 'CERTIFICATE' && TRUST_SETTINGS.test(toHex(content.subarray(0, 8))))
        blocks.splice(-1, 1, { label: 'TRUSTED CERTIFICATE', decode: () => concat([last.decode(), encoded]) })
      else blocks.push({ label: labelOfDer(content), decode: () => encoded })
    }
    // An editor or a download may have added a line break.
    if (decodeLatin1(reader.rest()).trim() !== '') throw new Malformed('there are bytes left over after its DER')
    return blocks
  }
  return second >= 0x80 ? split() : unlessMalformed<PemBlock[] | undefined>(split, () => undefined)
}

/** Tells the structures apart by the types of their first fields. */
export function labelOfDer(content: Uint8Array): string {
  const fields = new DerReader(content)
  const first = fields.element()
  const second = fields.element().tag
  if (first.tag === OID) return 'PKCS7'
  if (first.tag === SEQUENCE) {
    if (second === OCTET_STRING) return 'ENCRYPTED PRIVATE KEY'
    if (second !== SEQUENCE) return 'PUBLIC KEY'
    return hasTime(new DerReader(first.content)) ? 'X509 CRL' : 'CERTIFICATE'
  }
  if (second === OCTET_STRING) return 'EC PRIVATE KEY'
  if (second === INTEGER) return fields.next === undefined ? 'RSA PUBLIC KEY' : 'RSA PRIVATE KEY'
  return first.content[0] === 3 ? 'PKCS12' : 'PRIVATE KEY'
}

/** A CRL has its dates among its own fields, where a certificate has them one level down. */
function hasTime(fields: DerReader): boolean {
  while (fields.next !== undefined && !fields.isAtTime) fields.element()
  return fields.isAtTime
}

function textOf(contents: string | Uint8Array): string {
  // PEM is ASCII, so dropping zero bytes reads UTF-16 and UTF-32 of either order, even if it was taken for UTF-8.
  const text = typeof contents === 'string' ? contents : decodeUtf8(contents)
  return text.replaceAll('\0', '').replace(/^\ufffd{1,2}/, '')
}

/** Never quotes the text, which may be a key. */
function diagnose(text: string, wasString: boolean): string {
  const trimmed = text.trim()
  if (trimmed === '') return 'it is empty'
  if (/^0[\ufffd\x80-\x84]/.test(text) && wasString)
    return 'it is a binary file that was read as text. Read it as bytes'
  if (/(BEGIN|END) [A-Z\d ]{0,20}(CERTIFICATE|KEY|CRL)/.test(text)) {
    return 'its BEGIN and END lines are damaged. Each needs five plain hyphens on either side'
  }
  if (
    /^[^\n]{1,260}\.(pem|crt|cer|crl|key|der|p7b|pfx|p12)$/i.test(trimmed) ||
    /^[.~]?\/[^\n+=]{1,200}$/.test(trimmed)
  ) {
    return "it looks like a path. Give the file's contents"
  }
  if (trimmed.startsWith('PuTTY-')) return 'it is a PuTTY key. Export it from PuTTYgen as PEM'
  if (/"kty"\s*:/.test(text))
    return 'it is a JSON Web Key. Import it with crypto.subtle.importKey, and give the CryptoKey'
  return 'it is neither PEM nor DER'
}
