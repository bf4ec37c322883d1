import { MailMessage } from '../mail.ts'
import type { SendMailOptions } from '../options.ts'
import { ComposedMessage } from './composed-message.ts'

/** nodemailer's MailComposer, which writes a message without sending it, as for an IMAP folder or a provider's API. */
export class MailComposer {
  /** A copy of the message's fields. */
  mail: SendMailOptions

  constructor(mail: SendMailOptions = {}) {
    this.mail = new MailMessage(mail, {}, {}).data
  }

  compile(): ComposedMessage {
    return new ComposedMessage(this.mail)
  }
}
