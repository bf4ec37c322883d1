import { button, element } from '../dom.ts'
import { formatSize, visible } from '../format.ts'
import { tabs } from '../tabs.ts'
import { factList, outcomeView, textBlock } from '../views.ts'
import { htmlView } from './html-view.ts'
import type { MailDetails } from './types.ts'

export interface MailActions {
  /** With no index, it saves the whole message. */
  save(attachment: number | undefined, filename: string): void
  delete(): void
  back(): void
}

/** One message: its addresses and attachments, and a tab for each way of looking at it. */
export function mailView(mail: MailDetails, actions: MailActions): HTMLElement {
  const { subject, text, frames, problems } = mail
  const pages = [
    ...(frames ? [{ id: 'html', label: 'HTML', content: htmlView(frames) }] : []),
    ...(text === undefined ? [] : [{ id: 'text', label: 'Text', content: textBlock(text) }]),
    { id: 'headers', label: 'Headers', content: scrolling(factList(mail.headers, { keepEmpty: true })) },
    { id: 'source', label: 'Source', content: textBlock(mail.source) },
    { id: 'envelope', label: 'Envelope', content: scrolling(factList(mail.envelope)) },
  ]
  const title = element(
    'div',
    { class: 'toolbar' },
    button({ class: 'back' }, 'All mail', actions.back),
    element('h2', {}, visible(subject) || 'No subject'),
    button({}, 'Save .eml', () => actions.save(undefined, `${subject.slice(0, 80).trim() || 'message'}.eml`)),
    button({}, 'Delete', actions.delete),
  )
  const received = `${new Date(mail.receivedAt).toLocaleString()} · ${formatSize(mail.size)}`
  const warning = {
    tone: 'warning',
    title: 'Some servers would refuse this mail',
    text: problems.join('.\n').concat('.'),
  } as const
  return element(
    'article',
    { class: 'mail', 'aria-label': 'Message' },
    element(
      'header',
      {},
      title,
      factList([...mail.addresses, ['Received', received]]),
      mail.attachments.length > 0 && attachmentButtons(mail, actions),
      problems.length > 0 && outcomeView(warning, undefined),
    ),
    tabs('View', pages),
    ...pages.map(({ content }) => content),
  )
}

function attachmentButtons({ attachments }: MailDetails, actions: MailActions): HTMLElement {
  const buttons = attachments.map(({ filename, type, size, inline }, index) => {
    const details = element('span', { class: 'note' }, ` ${formatSize(size)}${inline ? ', inline' : ''}`)
    const label = element('span', {}, visible(filename), details)
    return button({ title: `Save this ${visible(type)} file` }, label, () => actions.save(index, filename))
  })
  return element('div', { class: 'chips', role: 'group', 'aria-label': 'Attachments' }, ...buttons)
}

/** It can be focused, so that the keyboard can scroll it. */
function scrolling(content: HTMLElement): HTMLElement {
  return element('div', { class: 'sheet', tabindex: '0' }, content)
}
