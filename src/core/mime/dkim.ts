import { sha256 } from '../crypto/hashes.ts'
import { AnywireError, invalid, printable } from '../errors.ts'
import { decodeLatin1, encodeLatin1, toBase64 } from '../io/bytes.ts'
import { normalizeHost } from '../io/host.ts'
import { checkInteger, namesOf } from '../options.ts'
import { loadPrivateKey } from '../x509/keys/private-key.ts'
import { BUFFER_LIMIT } from './bodies/content.ts'
import { allAbove, CR, LF, Output, SPACE, TAB, viewOf } from './bodies/encodings.ts'
import { checkFields, checkLine, itemsOf } from './checks.ts'
import { field } from './headers/field.ts'
import type { DkimOptions } from './message.ts'
import { splitFields, type WrittenField } from './raw.ts'

/** Checked options with their key loaded. */
export interface DkimSigner {
  readonly tags: readonly string[]
  readonly headers: readonly string[]
  readonly bufferLimit: number
  sign(data: Uint8Array): Promise<Uint8Array>
}

/** The headers that RFC 6376 §5.4.1 advises signing, the MIME fields, and the two that RFC 8058 §4 requires. */
// biome-ignore format: a table
const USUAL_HEADERS = [
  'sender', 'reply-to', 'to', 'cc', 'subject', 'date', 'message-id', 'in-reply-to', 'references', 'resent-date',
  'resent-from', 'resent-to', 'resent-cc', 'list-id', 'list-help', 'list-unsubscribe', 'list-unsubscribe-post',
  'list-subscribe', 'list-post', 'list-owner', 'list-archive', 'feedback-id', 'mime-version', 'content-type',
  'content-transfer-encoding',
]
/** RFC 6376 §8.15: naming these once more than they occur stops anyone from adding a second one, which readers show. */
const SEALED_HEADERS = ['from', 'reply-to', 'to', 'cc', 'subject']
const OPTION_NAMES = /* @__PURE__ */ namesOf<DkimOptions>({
  domain: true,
  selector: true,
  key: true,
  passphrase: true,
  headers: true,
  skipHeaders: true,
  bufferLimit: true,
})
const ADVICE = {
  domainName: 'Use "domain".',
  keySelector: 'Use "selector".',
  privateKey: 'Use "key".',
  keys: 'Make dkim itself a list.',
  headerFieldNames: 'Use "headers", a list.',
  skipFields: 'Use "skipHeaders", a list.',
}

/** Checks the options and loads the keys, so that a bad one fails before anything is sent. */
export async function loadDkim(options: DkimOptions | readonly DkimOptions[]): Promise<DkimSigner[]> {
  return Promise.all([options].flat().map(loadSigner))
}

/** The DKIM-Signature fields for a message. `message` gives all of its bytes, which start with `head`. */
export async function signMessage(
  signers: readonly DkimSigner[],
  head: Uint8Array,
  message: AsyncIterable<Uint8Array>,
): Promise<Uint8Array> {
  const fields = splitFields(decodeLatin1(head))
  if (!fields.some(({ name }) => name === 'from')) throw invalid('DKIM cannot sign a message that has no From header.')
  const bodyHash = toBase64(await hashBody(message, head.length + 2))
  return encodeLatin1((await Promise.all(signers.map((signer) => signatureField(signer, fields, bodyHash)))).join(''))
}

async function loadSigner(given: DkimOptions): Promise<DkimSigner> {
  const options = checkFields(given, OPTION_NAMES, 'dkim options', ADVICE)
  const domain = normalizeHost(options.domain, 'dkim.domain').replace(/\.$/, '')
  const selector = checkLine(options.selector, 'dkim.selector')
  if (!/^[\w-]{1,63}(\.[\w-]{1,63}){0,9}$/.test(selector) || /_domainkey/i.test(selector)) {
    throw invalid('dkim.selector must be what stands before "._domainkey" in the DNS name, such as "mail".')
  }
  const skipped = headerNames(options.skipHeaders, 'dkim.skipHeaders')
  if (skipped.includes('from')) throw invalid('dkim.skipHeaders cannot hold From: RFC 6376 requires signing it.')
  const wanted = new Set(['from', ...headerNames(options.headers ?? USUAL_HEADERS, 'dkim.headers')])
  const headers = [...wanted].filter((name) => !skipped.includes(name))
  const bufferLimit = checkInteger(options.bufferLimit ?? BUFFER_LIMIT, 'dkim.bufferLimit')
  const key = await loadPrivateKey(options.key, options.passphrase, 'dkim.key')
  const rsa = { name: 'RSASSA-PKCS1-v1_5', hash: sha256 } as const
  const ed25519 = key.type === 'Ed25519'
  // RFC 8301 §3.2: verifiers refuse shorter keys.
  if (!ed25519 && !(key.supports(rsa) && key.bits >= 1024)) {
    const problem = `DKIM needs an Ed25519 key or an RSA key of at least 1024 bits, not ${key.type} of ${key.bits}`
    throw new AnywireError('KEY_INVALID', `${problem}. Make one with: openssl genpkey -algorithm RSA`)
  }
  // RFC 8463 §3: Ed25519 signs the hash of the data.
  const sign = (data: Uint8Array): Promise<Uint8Array> =>
    ed25519 ? key.sign({ name: 'Ed25519' }, sha256.digest(data)) : key.sign(rsa, data)
  const tags = [
    'v=1;',
    `a=${ed25519 ? 'ed25519' : 'rsa'}-sha256;`,
    'c=relaxed/relaxed;',
    `d=${domain};`,
    `s=${selector};`,
  ]
  return { tags, headers, bufferLimit, sign }
}

function headerNames(list: unknown, what: string): string[] {
  return itemsOf(list).map((item) => {
    const name = checkLine(item, what)
    if (/^[!-9<-~]+$/.test(name) && !/^dkim-signature$/i.test(name)) return name.toLowerCase()
    throw invalid(`${what} must be a list of header names other than DKIM-Signature, not "${printable(name, 60)}".`)
  })
}

/** Writes a DKIM-Signature field (RFC 6376 §3.5). It signs the chosen headers, and then itself with `b=` empty (§3.7). */
async function signatureField(signer: DkimSigner, fields: WrittenField[], bodyHash: string): Promise<string> {
  const names: string[] = []
  let signed = ''
  for (const name of signer.headers) {
    // §5.4.2: a header that repeats is signed from the bottom up.
    const found = fields.filter((candidate) => candidate.name === name).reverse()
    for (const { text } of found) signed += `${relaxField(text)}\r\n`
    names.push(...found.map(() => name), ...(found.length > 0 && SEALED_HEADERS.includes(name) ? [name] : []))
  }
  const list = `h=${names.join(':')};`.match(/.{1,70}[:;]|[^:]+[:;]/g) ?? []
  const words = [...signer.tags, `t=${Math.floor(Date.now() / 1000)};`, ...list, `bh=${bodyHash};`]
  const unsigned = `${field('DKIM-Signature', words)} b=`
  const signature = toBase64(await signer.sign(encodeLatin1(signed + relaxField(unsigned))))
  return `${unsigned}${signature.replace(/.{72}(?=.)/g, '$&\r\n ')}\r\n`
}

/** Puts a header field in the "relaxed" form: a lower-case name, no folds, and single spaces (RFC 6376 §3.4.2). */
function relaxField(text: string): string {
  const colon = text.indexOf(':')
  const value = text
    .slice(colon + 1)
    .replaceAll('\r\n', '')
    .replace(/[ \t]+/g, ' ')
    .replace(/^ | $/g, '')
  return `${text.slice(0, colon).trimEnd().toLowerCase()}:${value}`
}

async function hashBody(message: AsyncIterable<Uint8Array>, start: number): Promise<Uint8Array> {
  const hash = sha256.create()
  const body = new RelaxedBody()
  let skip = start
  for await (const chunk of message) {
    hash.update(body.relax(chunk.subarray(skip)))
    skip = Math.max(skip - chunk.length, 0)
  }
  if (!body.empty) hash.update(Uint8Array.of(CR, LF))
  return hash.digest()
}

/**
 * Puts a body whose lines end in CRLF in the "relaxed" form (RFC 6376 §3.4.4). White space and line breaks are held
 * back until text follows them.
 */
class RelaxedBody {
  empty = true
  readonly #scratch = new Output()
  #breaks = 0
  #space = false

  /** The result is good until the next call. */
  relax(chunk: Uint8Array): Uint8Array {
    const { length } = chunk
    const from = viewOf(chunk)
    const to = this.#scratch.reserve(length + this.#breaks * 2 + 2)
    let breaks = this.#breaks
    let space = this.#space
    let at = 0
    for (let index = 0; index < length; index++) {
      for (; breaks === 0 && !space && index + 4 < length; index += 4, at += 4) {
        const word = from.getInt32(index, true)
        if (!allAbove(word, SPACE)) break
        to.setInt32(at, word, true)
      }
      const byte = from.getUint8(index)
      if (byte === SPACE || byte === TAB) space = true
      else if (byte === CR) space = false
      else if (byte === LF) breaks++
      else {
        for (; breaks > 0; breaks--, at += 2) to.setUint16(at, (CR << 8) | LF)
        if (space) to.setUint8(at++, SPACE)
        space = false
        to.setUint8(at++, byte)
      }
    }
    this.#breaks = breaks
    this.#space = space
    this.empty &&= at === 0
    return this.#scratch.bytes.subarray(0, at)
  }
}
