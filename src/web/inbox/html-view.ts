import { button, element } from '../dom.ts'
import type { MailDetails } from './types.ts'

type Frames = NonNullable<MailDetails['frames']>

/** The chosen width lasts from one message to the next. Permission to load remote images does not. */
let isPhone = false

/** A frame in which no script runs. A link that the reader clicks opens in a new tab. */
export function mailFrame(src: string): HTMLIFrameElement {
  return element('iframe', { sandbox: 'allow-popups allow-popups-to-escape-sandbox', title: 'HTML body', src })
}

/** A mail's HTML, with controls for its width and for images from other servers. */
export function htmlView({ local, remote }: Frames): HTMLElement {
  const stage = element('div', { class: 'stage' }, mailFrame(local))
  const desktop = button({}, 'Desktop', () => setWidth(false))
  const phone = button({}, 'Phone', () => setWidth(true))
  function setWidth(toPhone: boolean): void {
    isPhone = toPhone
    stage.classList.toggle('phone', isPhone)
    desktop.ariaPressed = String(!isPhone)
    phone.ariaPressed = String(isPhone)
  }
  setWidth(isPhone)

  const images = element('input', { type: 'checkbox' })
  // Changing the frame's `src` instead would add an entry to the browser's history.
  images.addEventListener('change', () => stage.replaceChildren(mailFrame(images.checked ? remote : local)))
  const toolbar = element(
    'div',
    { class: 'toolbar' },
    element('div', { class: 'chips', role: 'group', 'aria-label': 'Width' }, desktop, phone),
    element('label', { class: 'check' }, images, 'Load remote images'),
  )
  return element('div', { class: 'html' }, toolbar, stage)
}
