import { runtime } from '#runtime'
import { type NodemailerError, unsupported } from './adapters/nodemailer/errors.ts'
import { settle } from './adapters/nodemailer/events.ts'
import type * as info from './adapters/nodemailer/info.ts'
import { getTestMessageUrl } from './adapters/nodemailer/info.ts'
import type { PluginFunction as Plugin } from './adapters/nodemailer/mail.ts'
import { Mailer } from './adapters/nodemailer/mailer.ts'
import type * as options from './adapters/nodemailer/options.ts'
import type { NodeReadable } from './adapters/nodemailer/plugins/node-streams.ts'
import type { Fields } from './adapters/nodemailer/plugins/resolved-fields.ts'
import type { TransportPlugin, WrittenMessageInfo } from './adapters/nodemailer/plugins/transports.ts'
import {
  createNodemailerTransport,
  type NodemailerConfig,
  type NodemailerTransport,
} from './adapters/nodemailer/transport.ts'

export type { SentMessageInfo, SentMessageInfo as SMTPSentMessageInfo } from './adapters/nodemailer/info.ts'
export type { MailMessage, PluginFunction } from './adapters/nodemailer/mail.ts'
export type { OAuth2Token } from './adapters/nodemailer/oauth2.ts'
export type {
  Address,
  Attachment,
  AttachmentLike,
  AuthOptions,
  DKIMOptions,
  Headers,
  IcalAttachment,
  ListHeaders,
  SendMailOptions,
  TransportOptions,
  TransportOptions as SMTPPoolOptions,
  TransportOptions as SMTPTransportOptions,
} from './adapters/nodemailer/options.ts'
export type { NodemailerConfig, NodemailerResult, NodemailerTransport } from './adapters/nodemailer/transport.ts'
export type { NodemailerError }
export { getTestMessageUrl }

/** What `createTransport` makes. `Info` is what `sendMail` gives. */
export type Transporter<Info = unknown, _Options = unknown> = Mailer<unknown extends Info ? info.SmtpInfo : Info>

/** A transport plugin, for `createTransport`. */
export type Transport<Info = unknown, _Options = unknown> = TransportPlugin<Info>

export type JSONSentMessageInfo = WrittenMessageInfo<string>
export type StreamSentMessageInfo = WrittenMessageInfo<Uint8Array | NodeReadable>

export type Mail<Info = unknown, Options = unknown> = Transporter<Info, Options>

/** The types of `nodemailer/lib/mailer`. */
export declare namespace Mail {
  type Options = options.SendMailOptions
  type Address = options.Address
  type Attachment = options.Attachment
  type AttachmentLike = options.AttachmentLike
  type IcalAttachment = options.IcalAttachment
  type Headers = options.Headers
  type ListHeaders = options.ListHeaders
  type Envelope = NonNullable<options.SendMailOptions['envelope']>
  type PluginFunction = Plugin
}

/** The types of `nodemailer/lib/smtp-transport`. */
export declare namespace SMTPTransport {
  type Options = options.TransportOptions
  type MailOptions = options.SendMailOptions
  type SentMessageInfo = info.SentMessageInfo
}

export type { SMTPTransport as SMTPPool }

type Config<Extra> = options.TransportOptions & Extra
/** This form comes first, because that is the one which a config of the type `any` gets. */
type SmtpOnly = { jsonTransport?: false; streamTransport?: false; send?: never }
type Defaults = options.SendMailOptions

/** nodemailer's `createTransport`, without nodemailer. `defaults` are fields for every message. */
export function createTransport(config: Config<SmtpOnly>, defaults?: Defaults): Mailer
export function createTransport(
  config: Config<{ jsonTransport: true; skipEncoding: true }>,
  defaults?: Defaults,
): Mailer<WrittenMessageInfo<Fields>>
export function createTransport(
  config: Config<{ jsonTransport: true }>,
  defaults?: Defaults,
): Mailer<JSONSentMessageInfo>
export function createTransport(
  config: Config<{ streamTransport: true; buffer: true }>,
  defaults?: Defaults,
): Mailer<WrittenMessageInfo<Uint8Array>>
export function createTransport(
  config: Config<{ streamTransport: true }>,
  defaults?: Defaults,
): Mailer<StreamSentMessageInfo>
export function createTransport<Info>(plugin: TransportPlugin<Info>, defaults?: Defaults): Mailer<Info>
/** For a plugin that was written with nodemailer's own types. */
export function createTransport<Info>(plugin: TransportPlugin<Info, never>, defaults?: Defaults): Mailer<Info>
export function createTransport(
  config: Config<{ send?: never }> | string | URL | undefined,
  defaults?: Defaults,
): Mailer
export function createTransport(config: unknown, defaults?: Defaults): Mailer<unknown> {
  return new Mailer(runtime, config, defaults ?? {})
}

/** Always fails: anywire makes no accounts. Make one at ethereal.email, and use it with `service: 'Ethereal'`. */
export function createTestAccount(): Promise<TestAccount>
export function createTestAccount(callback: (error: Error | null, account: TestAccount) => void): void
export function createTestAccount(callback?: (error: Error | null, account: TestAccount) => void): unknown {
  const advice = "Make an account at ethereal.email, and use it with service: 'Ethereal'."
  return settle(Promise.reject(unsupported('createTestAccount', advice)), callback)
}

/** What nodemailer's `createTestAccount` gives. */
export interface TestAccount {
  user: string
  pass: string
  smtp: { host: string; port: number; secure: boolean }
}

/** A transport for `nodemailer.createTransport()`: nodemailer composes each message, and anywire delivers it. */
export function transport(config: NodemailerConfig | string | URL): NodemailerTransport {
  return createNodemailerTransport(runtime, config)
}

const nodemailer = { createTransport, createTestAccount, getTestMessageUrl }

/** For programs that write `nodemailer.Transporter`. */
declare namespace nodemailer {
  type Transporter<Info = unknown, Options = unknown> = Mail<Info, Options>
  type Transport<Info = unknown, _Options = unknown> = TransportPlugin<Info>
  type SendMailOptions = options.SendMailOptions
  type SentMessageInfo = info.SentMessageInfo
  type TransportOptions = options.TransportOptions
}

export default nodemailer
