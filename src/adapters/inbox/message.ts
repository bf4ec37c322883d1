import PostalMime, { type Email } from 'postal-mime'
import { messageOf, printable } from '../../core/errors.ts'
import type { ReceivedMail } from '../../core/smtp/server/settings.ts'

/** A message that the inbox took. `subject`, `text`, `html`, `attachments` and the like are postal-mime's fields. */
export interface InboxMessage extends ReceivedMail, Email {
  /** It counts up from "1", and the server's reply to the message ends with it. */
  readonly id: string
  readonly receivedAt: Date
}

/** A message that postal-mime refuses still has its envelope and its bytes, and `problems` says why it has no more. */
export async function parseMessage(mail: ReceivedMail): Promise<ReceivedMail & Email> {
  try {
    return { ...(await PostalMime.parse(mail.raw)), ...mail }
  } catch (error) {
    const problems = [...mail.problems, `The message cannot be parsed: ${printable(messageOf(error))}`]
    return { headers: [], headerLines: [], attachments: [], ...mail, problems }
  }
}
