import type { KeyInput } from '../x509/keys/private-key.ts'

/** A mail message. The names of its fields are nodemailer's. */
export interface Message {
  /** The author. Required, except with `raw`. */
  from?: Addresses | undefined
  /** Who sends it on the author's behalf. Required when `from` has several addresses. */
  sender?: string | Mailbox | undefined
  to?: Addresses | undefined
  cc?: Addresses | undefined
  /** Recipients who appear in the envelope only. */
  bcc?: Addresses | undefined
  replyTo?: Addresses | undefined
  subject?: string | undefined
  /** The plain-text body. Bytes must be UTF-8. */
  text?: Content | BodyPart | undefined
  /** The HTML body. Bytes must be UTF-8. */
  html?: Content | BodyPart | undefined
  /** An AMP for Email version of the body. */
  amp?: Content | BodyPart | undefined
  /** An Apple Watch version of the body. */
  watchHtml?: Content | BodyPart | undefined
  /** More versions of the body, each with its `contentType`. Mail programs prefer the last that they can show. */
  alternatives?: readonly BodyPart[] | undefined
  /** A calendar invitation, as iCalendar text. */
  icalEvent?: Content | CalendarEvent | undefined
  attachments?: readonly (Attachment | Blob)[] | undefined
  /** The Message-ID of the message that this one answers. */
  inReplyTo?: string | readonly string[] | undefined
  /** The Message-IDs of the thread, as a list or separated by spaces. */
  references?: string | readonly string[] | undefined
  priority?: 'high' | 'normal' | 'low' | undefined
  list?: ListHeaders | undefined
  headers?: CustomHeaders | undefined
  /** The default is now. */
  date?: Date | string | number | undefined
  /** The default is a random one at the author's domain. */
  messageId?: string | undefined
  /** The X-Mailer header. By default there is none. */
  xMailer?: string | false | undefined
  /** Forces the transfer encoding of the bodies. The default is the smallest safe one for each. */
  textEncoding?: 'quoted-printable' | 'base64' | undefined
  /** Who the message is delivered to and where bounces go, if not as the address fields say. */
  envelope?: Envelope | undefined
  /** A finished message. Its line endings become CRLF, and it is otherwise sent as it is. */
  raw?: Content | undefined
  /** Has no effect: files are never read. */
  disableFileAccess?: boolean | undefined
  /** Has no effect: URLs are never fetched. */
  disableUrlAccess?: boolean | undefined
}

/** One address. Use this form for names that users supply: nothing in it can add a recipient. */
export interface Mailbox {
  name?: string | undefined
  address: string
}

/** A named group of addresses, which may be empty. */
export interface AddressGroup {
  name: string
  group: readonly (string | Mailbox)[]
}

/** Addresses as objects, or as people type them: `"Doe, Jo" <jo@example.org>; ada@example.org`. */
export type Addresses = string | Mailbox | AddressGroup | readonly Addresses[]

/** The addresses of the SMTP transaction. What is left out comes from the message. */
export interface Envelope {
  /** Where bounces go. `''` is the null sender, for mail that must not bounce. */
  from?: string | Mailbox | undefined
  to?: Addresses | undefined
  cc?: Addresses | undefined
  bcc?: Addresses | undefined
}

/** Text, bytes, a Blob or File, a web stream, or a Node stream or other async iterable. A stream is read once. */
export type Content =
  | string
  | ArrayBuffer
  | ArrayBufferView
  | Blob
  | ReadableStream<Uint8Array | string>
  | AsyncIterable<Uint8Array | string>

/** How a string stands for bytes. The default is `'utf8'`. */
export type StringEncoding = 'utf8' | 'utf-8' | 'base64' | 'base64url' | 'hex' | 'latin1' | 'binary' | 'ascii'

export type TransferEncoding = '7bit' | '8bit' | 'quoted-printable' | 'base64'

/** One version of the body. */
export interface BodyPart {
  content: Content
  /** How `content` is encoded, if it is a string. */
  encoding?: StringEncoding | undefined
  contentType?: string | undefined
  /** Forces the transfer encoding. Content that `'7bit'` or `'8bit'` cannot carry is an error. */
  contentTransferEncoding?: TransferEncoding | undefined
  headers?: CustomHeaders | undefined
}

export interface Attachment extends BodyPart {
  /** The default is a File's own name, or else one like `attachment-1.pdf`. `false` gives it none. */
  filename?: string | false | undefined
  /** The default is a Blob's own type, or else follows from `filename`. */
  contentType?: string | undefined
  /** Makes it an inline image, which the HTML shows with `<img src="cid:…">`. */
  cid?: string | undefined
  /** The default is `'inline'` with `cid`, and otherwise `'attachment'`. */
  contentDisposition?: 'attachment' | 'inline' | undefined
}

export interface CalendarEvent {
  content: Content
  /** How `content` is encoded, if it is a string. */
  encoding?: StringEncoding | undefined
  /** `'REQUEST'`, `'CANCEL'` and so on. The default is the calendar's own METHOD, or else `'PUBLISH'`. */
  method?: string | undefined
  /** The name of the copy that is attached. The default is `invite.ics`; `false` attaches no copy. */
  filename?: string | false | undefined
}

/** A URL or a mail address, with a comment if you like; or several, best first. */
export type ListLinks = string | { url: string; comment?: string | undefined } | readonly ListLinks[]

/** The List-* headers (RFC 2369, 2919 and 8058). */
export interface ListHeaders {
  /** The list's identifier, such as `news.example.com`. `comment` is its name. */
  id?: string | { url: string; comment?: string | undefined } | undefined
  unsubscribe?: ListLinks | undefined
  /** Promises that a POST to the https URL in `unsubscribe` unsubscribes at once. */
  oneClick?: boolean | undefined
  subscribe?: ListLinks | undefined
  help?: ListLinks | undefined
  /** `'NO'` says that the list takes no posts. */
  post?: ListLinks | undefined
  owner?: ListLinks | undefined
  archive?: ListLinks | undefined
}

/** A list repeats the header. A `prepared` value is ASCII that is never encoded, and folded only if it is too long. */
export type HeaderValue = string | number | { value: string; prepared?: boolean | undefined } | readonly HeaderValue[]

/** Headers by name, as a list of `{ key, value }`, or as a `Headers` or `Map`. */
export type CustomHeaders =
  | Readonly<Record<string, HeaderValue | undefined>>
  | Iterable<{ key: string; value: HeaderValue } | readonly [string, HeaderValue]>

/** One DKIM signature (RFC 6376). Its public key is in the TXT record at `<selector>._domainkey.<domain>`. */
export interface DkimOptions {
  domain: string
  selector: string
  /** An RSA or Ed25519 private key, as PEM, DER or a CryptoKey. */
  key: KeyInput
  /** For an encrypted key. */
  passphrase?: string | undefined
  /** The headers to sign, in place of the usual ones. From is always signed. */
  headers?: readonly string[] | undefined
  /** Headers to leave unsigned, such as Date and Message-ID for Amazon SES, which rewrites them. */
  skipHeaders?: readonly string[] | undefined
  /** The most bytes of a message's one-shot streams to hold in memory for signing. The default is 32 MiB. */
  bufferLimit?: number | undefined
}
