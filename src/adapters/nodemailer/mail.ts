// A message as plugins see it.
import { ignore } from '../../core/errors.ts'
import { isStream, releaseStreams } from '../../core/mime/bodies/stream-reader.ts'
import { isObject } from '../../core/mime/checks.ts'
import { type Access, asPart, CONTENT_FIELDS, readContent } from './content.ts'
import { translate } from './errors.ts'
import { settle } from './events.ts'
import { headerEntries } from './headers.ts'
import { readHead } from './message.ts'
import type { SendMailOptions, TransportOptions } from './options.ts'
import type { ComposedMessage } from './plugins/composed-message.ts'
import { asBuffer } from './plugins/node-streams.ts'
import { type Fields, normalizeFields, resolveFields } from './plugins/resolved-fields.ts'

/** Changes `mail.data` at the step `'compile'`, or `mail.message` at `'stream'`, and then calls `done`. */
export type PluginFunction = (mail: MailMessage, done: (error?: Error | null) => void) => unknown

type Resolved = string | Uint8Array
type FieldsCallback = (error: Error | null, fields: Fields) => void
type ContentCallback = (error: Error | null, content: Resolved) => void

/** What a plugin or a transport gets. */
export class MailMessage {
  /** A copy of the message, with the defaults filled in. */
  data: SendMailOptions
  /** The composed message. It is there once the compile plugins have run. */
  declare message: ComposedMessage
  /** The transporter that sends it. */
  declare readonly mailer: object
  readonly #forbidden: Access
  readonly #given: SendMailOptions

  /** @internal */
  constructor(given: SendMailOptions, defaults: SendMailOptions, options: TransportOptions) {
    const { normalizeHeaderKey, maxRecipients, attachDataUrls } = options
    const merged = { ...defaults, ...given }
    const forbids = (name: 'disableFileAccess' | 'disableUrlAccess'): boolean =>
      Boolean(options[name] || defaults[name] || given[name])
    this.#forbidden = { disableFileAccess: forbids('disableFileAccess'), disableUrlAccess: forbids('disableUrlAccess') }
    this.#given = merged
    this.data = copy({
      ...merged,
      ...Object.fromEntries(Object.entries(this.#forbidden).filter(([, forbidden]) => forbidden)),
      headers: mergeHeaders(given.headers, defaults.headers),
      normalizeHeaderKey: normalizeHeaderKey ?? merged.normalizeHeaderKey,
      maxRecipients: maxRecipients ?? merged.maxRecipients,
      attachDataUrls: attachDataUrls || merged.attachDataUrls,
    })
    // A Node stream that fails while plugins run, as for a missing file, would otherwise end the process.
    for (const part of Object.values(merged).flat().filter(isObject)) {
      for (const stream of [part, Reflect.get(part, 'content'), Reflect.get(part, 'raw')].filter(isStream)) {
        if ('on' in stream && typeof stream.on === 'function') stream.on('error', ignore)
      }
    }
  }

  /** Reads the content of `holder[key]`, from a stream, a file or a URL too. A stream is replaced by what it held. */
  resolveContent(holder: object, key: string | number, callback: ContentCallback): void
  resolveContent(holder: object, key: string | number, access: Access | false, callback: ContentCallback): void
  resolveContent(holder: object, key: string | number, access?: Access | false): Promise<Resolved>
  resolveContent(
    holder: object,
    key: string | number,
    third?: Access | false | ContentCallback,
    callback?: ContentCallback,
  ): Promise<Resolved> | undefined {
    const [access, done] = typeof third === 'function' ? [{}, third] : [third || {}, callback]
    const resolved = resolve(holder, key, this.access(access))
    return settle(
      resolved.catch((error: unknown) => Promise.reject(translate(error, false))),
      done,
    )
  }

  /** Reads all content and parses all addresses, in `data` itself. Each piece of content becomes `{ content, … }`. */
  resolveAll(): Promise<Fields>
  resolveAll(callback: FieldsCallback): void
  resolveAll(callback?: FieldsCallback): Promise<Fields> | undefined {
    return settle(this.#resolveAll(), callback)
  }

  /** Gives the fields as plain data: bodies as text, attachments in base64, and `envelope` and `normalizedHeaders` too. */
  normalize(): Promise<Fields>
  normalize(callback: FieldsCallback): void
  normalize(callback?: FieldsCallback): Promise<Fields> | undefined {
    const normalized = this.#resolveAll().then((fields) => {
      const head = { ...readHead(this.message.data, undefined), messageId: this.reportedId() }
      return normalizeFields(fields, this.data, head)
    })
    return settle(normalized, callback)
  }

  /** @internal nodemailer reports an identifier as it was given, and programs compare the two. */
  reportedId(written = this.message.messageId()): string {
    const given = this.data.messageId
    return given && written === `<${given}>` ? given : written
  }

  /** @internal Access is disabled if the transporter, the message or `also` disables it. */
  access(also: Access = {}): Access {
    const all = [this.#forbidden, this.data, also]
    return {
      disableFileAccess: all.some((one) => one.disableFileAccess),
      disableUrlAccess: all.some((one) => one.disableUrlAccess),
      signal: this.data.signal ?? undefined,
    }
  }

  /** @internal Closes the streams of a message that has failed. */
  release(): void {
    for (const data of [this.#given, this.data]) releaseStreams(data)
  }

  async #resolveAll(): Promise<Fields> {
    try {
      const fields = await resolveFields(this.data, readHead(this.data, undefined), this.access())
      // Streams have now been read, so the message is written from what they held.
      for (const name of CONTENT_FIELDS) Reflect.set(this.message?.data ?? {}, name, fields[name])
      Object.assign(this.data, fields)
      return fields
    } catch (error) {
      throw translate(error, false)
    }
  }
}

async function resolve(holder: object, key: string | number, access: Access): Promise<Resolved> {
  const given = Reflect.get(holder, key)
  if (!isObject(given)) return given
  const part = asPart(given)
  if (typeof part.content === 'string' && !part.encoding && !part.path && !part.href) return part.content
  const bytes = await readContent(part, access)
  const content = asBuffer(bytes)
  if (isStream(part.content)) Reflect.set(holder, key, isStream(given) ? content : { ...part, content })
  return content
}

/** A message's header replaces a default one of the same name. */
function mergeHeaders(
  own: SendMailOptions['headers'],
  defaults: SendMailOptions['headers'],
): SendMailOptions['headers'] {
  if (!defaults) return own ?? {}
  const given = headerEntries(own)
  const names = given.map(([name]) => name.toLowerCase())
  const entries = [...given, ...headerEntries(defaults).filter(([name]) => !names.includes(name.toLowerCase()))]
  const merged =
    Array.isArray(own) || Array.isArray(defaults)
      ? entries.map(([key, value]) => ({ key, value }))
      : Object.fromEntries(entries)
  return merged as SendMailOptions['headers']
}

/** Copies a message, because programs change one object between sends and plugins change the one that they get. */
function copy<T>(value: T, depth = 4): T {
  if (depth === 0 || !isObject(value) || isStream(value)) return value
  if (Array.isArray(value)) return value.map((item) => copy(item, depth - 1)) as T
  if (Object.getPrototypeOf(value) !== Object.prototype) return value
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, copy(item, depth - 1)])) as T
}
