export { type ComposeOptions, compose } from './core/mime/compose.ts'
export type {
  Addresses,
  AddressGroup,
  Attachment,
  BodyPart,
  CalendarEvent,
  Content,
  CustomHeaders,
  DkimOptions,
  Envelope,
  HeaderValue,
  ListHeaders,
  ListLinks,
  Mailbox,
  Message,
  StringEncoding,
  TransferEncoding,
} from './core/mime/message.ts'
