import { formatSize } from '../format.ts'
import { mailFrame } from '../inbox/html-view.ts'
import { loadMail } from '../inbox/requests.ts'
import type { MailDetails } from '../inbox/types.ts'
import { card, disclosure, factList, messageOf, textBlock } from '../views.ts'

const TITLE = 'As the inbox received it'

/**
 * The message as the local inbox has it. `reply` is the inbox's answer to it, which ends with its id. This never
 * rejects, because the message was sent whether or not it can be shown.
 */
export function receivedCard(reply: string): Promise<HTMLElement> {
  const id = reply.slice(reply.lastIndexOf(' ') + 1)
  return loadMail(id).then(mailCard, (error) => card(TITLE, undefined, textBlock(messageOf(error))))
}

function mailCard({ addresses, subject, text, frames, attachments, source }: MailDetails): HTMLElement {
  const files = attachments.map(({ filename, type, size }) => `${filename} (${type}, ${formatSize(size)})`)
  const plain = text === undefined ? undefined : textBlock(text)
  return card(
    TITLE,
    frames && 'HTML is sandboxed',
    factList([...addresses, ['Subject', subject], ['Attachments', files]]),
    frames ? mailFrame(frames.local) : plain,
    frames && plain && disclosure('Plain text', plain),
    disclosure('Source', textBlock(source)),
  )
}
