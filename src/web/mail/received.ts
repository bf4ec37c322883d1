import { element } from '../dom.ts'
import { formatSize } from '../format.ts'
import { loadReceivedMail } from '../server.ts'
import type { ReceivedMail } from '../settings.ts'
import { card, disclosure, factList, messageOf, textBlock } from '../views.ts'

const TITLE = 'As the inbox received it'

/** The message as the local inbox has it. This never rejects: the message was sent, whether or not it can be shown. */
export function receivedCard(messageId: string): Promise<HTMLElement> {
  return loadReceivedMail(messageId).then(mailCard, (error) => card(TITLE, undefined, textBlock(messageOf(error))))
}

function mailCard({ summary, text, htmlPath, attachments, source }: ReceivedMail): HTMLElement {
  const files = attachments.map(({ filename, type, size }) => `${filename} (${type}, ${formatSize(size)})`)
  const plain = text === undefined ? undefined : textBlock(text)
  return card(
    TITLE,
    htmlPath && 'HTML is sandboxed',
    factList([...summary, ['Attachments', files]]),
    htmlPath ? element('iframe', { sandbox: '', title: 'HTML body', src: htmlPath }) : plain,
    htmlPath && plain && disclosure('Plain text', plain),
    disclosure('Source', textBlock(source)),
  )
}
