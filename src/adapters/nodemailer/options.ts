// What nodemailer's API takes, under its names.
import type { Transport } from '../../core/io/socket.ts'
import type { Content } from '../../core/mime/message.ts'

/** Each member may be left out, or be `undefined`. */
type Optional<T> = { [Name in keyof T]?: T[Name] | undefined }

/** The config of `createTransport`. */
export interface TransportOptions
  extends Optional<{
    /** `smtp://` or `smtps://`, with the login, and other options in its query. What it says wins. */
    url: string | URL
    /** A provider's name, such as `'Gmail'`. It sets `host`, `port` and `secure`. */
    service: string
    /** The default is `localhost`. */
    host: string
    /** The default is 465 with `secure`, and otherwise 587. */
    port: number | string
    /** TLS from the first byte, which is the default on port 465. Otherwise STARTTLS is used if it is offered. */
    secure: boolean
    /** Sends nothing without STARTTLS. */
    requireTLS: boolean
    /** Never uses STARTTLS, and sends the password in the clear. */
    ignoreTLS: boolean
    /** Goes on in plain text if the server offers STARTTLS and then refuses it. */
    opportunisticTLS: boolean
    /** The options of Node's `tls.connect`. */
    tls: TlsOptions | object
    servername: string
    /** The name in EHLO. */
    name: string
    auth: AuthOptions
    authMethod: string
    /** Fails if the server offers no AUTH, instead of going on without a login. */
    forceAuth: boolean
    connectionTimeout: number
    greetingTimeout: number
    socketTimeout: number
    /** Keeps connections open. The options down to `idleTimeout` need it. */
    pool: boolean
    maxConnections: number
    maxMessages: number
    /** The most messages in any `rateDelta` ms. */
    rateLimit: number
    rateDelta: number
    /** How often a transient failure is tried again. The default is 3. */
    maxRequeues: number
    idleTimeout: number
    dkim: DKIMOptions
    /** The URL of an HTTP, HTTPS or SOCKS5 proxy. */
    proxy: string
    /** Supplies each connection, as through a tunnel. */
    getSocket: GetSocket
    /** Sends nothing, and gives each message's fields as JSON in `info.message`. */
    jsonTransport: boolean
    /** With `jsonTransport`, gives the object itself. */
    skipEncoding: boolean
    /** Sends nothing, and gives each message as a Node stream in `info.message`. */
    streamTransport: boolean
    /** With `streamTransport`, gives a Buffer. */
    buffer: boolean
    /** With `streamTransport`, `'unix'` ends lines in LF. The default is CRLF. */
    newline: string
    /** `true` logs to the console. */
    logger: boolean | Logger
    /** With `logger`, logs the dialogue too. Secrets and content are never logged. */
    debug: boolean
    transactionLog: boolean
    component: string
    disableFileAccess: boolean
    disableUrlAccess: boolean
    attachDataUrls: boolean
    maxRecipients: number
    normalizeHeaderKey: (key: string, value: string) => string
    /** anywire's own: how to reach the server, such as a bridge in a browser. */
    transport: Transport
  }> {}

/** It gets the config with the server's `host` and `port`. An answer of `false` leaves the connecting to anywire. */
export type GetSocket = (
  options: SocketRequest,
  callback: (error: Error | null, socket?: SocketOptions | false) => void,
) => void

type SocketRequest = Optional<{ host: string; port: number }>

/** A connection to the server, or another place to dial. */
export interface SocketOptions extends Optional<{ connection: NodeDuplex; host: string; port: number }> {}

/** As much of a Node socket, or of another Duplex, as is used. */
export interface NodeDuplex extends AsyncIterable<Uint8Array> {
  on(event: 'error', listener: () => void): unknown
  write(data: Uint8Array, callback: (error?: Error | null) => void): unknown
  end(callback: () => void): unknown
  destroy(): unknown
  ref?(): unknown
  unref?(): unknown
}

/** The most used of Node's TLS options. */
type TlsOptions = Optional<{
  ca: string | Uint8Array | readonly (string | Uint8Array)[]
  servername: string
  rejectUnauthorized: boolean
  minVersion: string
  ciphers: string
  checkServerIdentity: (
    host: string,
    certificate: Record<'subject' | 'issuer', Record<string, string>> &
      Record<'fingerprint' | 'fingerprint256' | 'subjectaltname', string> & { raw: Uint8Array },
  ) => Error | undefined
}>

/** A password, or with `type: 'OAuth2'` a token or the means to get one. */
export interface AuthOptions
  extends Optional<{
    type: string
    user: string
    pass: string
    method: string
    accessToken: string
    /** When `accessToken` expires, in ms since 1970. */
    expires: number
    /** For how many seconds `accessToken` lasts. */
    timeout: number
    refreshToken: string
    clientId: string
    clientSecret: string
    /** The token endpoint. The default is Google's. */
    accessUrl: string
    customHeaders: Readonly<Record<string, unknown>>
    customParams: Readonly<Record<string, unknown>>
    requestTimeout: number
    /** A service account's name, which goes with `privateKey`. */
    serviceClient: string
    privateKey: PrivateKey
    scope: string
    serviceRequestTimeout: number
    provisionCallback: ProvisionCallback
  }> {}

/** Supplies a user's access token. `renew` is true when the server has just refused the last one. */
export type ProvisionCallback = (
  user: string,
  renew: boolean,
  callback: (error: Error | null, accessToken?: string, expires?: number) => void,
) => void

/** PEM or DER, with a passphrase if need be, or one of Node's KeyObjects. */
export type PrivateKey = string | Uint8Array | { key: string | Uint8Array; passphrase?: string | undefined } | object

/** One DKIM key, or several in `keys`. */
export interface DKIMOptions
  extends Optional<{
    domainName: string
    keySelector: string
    privateKey: PrivateKey
    keys: DKIMOptions | DKIMOptions[]
    /** Header names, with colons between them. */
    headerFieldNames: string
    skipFields: string
    /** Only `'sha256'`. */
    hashAlgo: string
    /** Has no effect: nothing is written to disk. */
    cacheDir: string | false
    cacheTreshold: number
  }> {}

/** A logger in the manner of bunyan and pino, or `console`. */
export type Logger = {
  [Level in 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal']?: (...values: never[]) => unknown
}

/** The message of `sendMail`. */
export interface SendMailOptions
  extends Optional<{
    from: AddressInput
    sender: AddressInput
    to: AddressInput
    cc: AddressInput
    bcc: AddressInput
    replyTo: AddressInput
    subject: string
    text: Content | AttachmentLike
    html: Content | AttachmentLike
    watchHtml: Content | AttachmentLike
    amp: Content | AttachmentLike
    icalEvent: Content | IcalAttachment
    alternatives: Attachment[]
    attachments: Attachment[]
    /** Turns the `data:` images of `html` into inline attachments. */
    attachDataUrls: boolean
    /** A finished message, which goes to `envelope`, or to the address fields beside it. */
    raw: Content | AttachmentLike
    envelope: Optional<{ from: AddressInput | false; to: AddressInput; cc: AddressInput; bcc: AddressInput }>
    inReplyTo: string | Address
    references: string | string[]
    messageId: string
    date: Date | string
    priority: string
    xMailer: string | false
    headers: Headers
    list: ListHeaders
    otp: { code: string; origin: string }
    encoding: string
    textEncoding: 'quoted-printable' | 'base64' | 'Q' | 'B'
    /** `'unix'` ends lines in LF where the message is only written. SMTP's lines always end in CRLF. */
    newline: string
    normalizeHeaderKey: (key: string, value: string) => string
    /** Left out if the server lacks DSN. */
    dsn: Optional<{
      id: string
      envid: string | null
      return: string
      ret: string | null
      notify: string | string[] | null
      recipient: string
      orcpt: string | null
    }>
    requireTLSExtensionEnabled: boolean
    dkim: DKIMOptions
    /** Another user's login. Such a message has a connection of its own. */
    auth: AuthOptions
    maxRecipients: number
    disableFileAccess: boolean
    disableUrlAccess: boolean
    signal: AbortSignal
  }> {}

/** One mailbox. */
export interface Address extends Optional<{ name: string; address: string; group: Address[] }> {}

/** Addresses as objects, or as people type them. */
type AddressInput = string | Address | readonly AddressInput[]

/** Content, or where to get it. */
export interface AttachmentLike
  extends Optional<{
    content: Content | AttachmentLike
    /** A file, on a runtime that has files; or a URL. */
    path: string | false | { href: string | null }
    /** An `http:`, `https:` or `data:` URL. */
    href: string | false
    httpHeaders: Readonly<Record<string, unknown>>
    /** A whole MIME part, with its header. */
    raw: Content | AttachmentLike
    encoding: string
    filename: string | false
    contentType: string
    contentTransferEncoding: string | false
    headers: Headers
  }> {}

/** A file, or with `cid` an inline image. */
export interface Attachment extends AttachmentLike, Optional<{ cid: string; contentDisposition: string }> {}

/** A calendar invitation. */
export interface IcalAttachment extends AttachmentLike, Optional<{ method: string }> {}

/** Headers by name, or as a list. A value is text, a number, a Date, `{ prepared, value }`, or a list of those. */
export type Headers = Record<string, unknown> | Header | Header[]

type Header = { key: string; value: unknown }

type ListEntry = string | { url: string; comment?: string | undefined }

/** The List-* headers, by what follows "List-". An outer list repeats the header, and an inner one shares it. */
export type ListHeaders = Record<string, ListEntry | (ListEntry | ListEntry[])[]>
