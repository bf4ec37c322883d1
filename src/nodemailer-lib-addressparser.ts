import { addressparser } from './adapters/nodemailer/address-parser.ts'

export type { GroupAddress, MailboxAddress, ParsedAddress as Address } from './adapters/nodemailer/address-parser.ts'
export default addressparser
