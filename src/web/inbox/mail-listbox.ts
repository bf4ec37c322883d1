import { element } from '../dom.ts'
import { count, visible } from '../format.ts'
import { badge } from '../views.ts'
import type { MailSummary } from './types.ts'

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium' })
const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'short', timeStyle: 'short' })

/** The list of messages, as a WAI-ARIA listbox. The arrows, Home and End choose a message, and Delete deletes it. */
export class MailListbox {
  readonly element = element('ol', { class: 'mails', role: 'listbox', 'aria-label': 'Messages', tabindex: '0' })
  /** The listed messages, newest first. */
  ids: string[] = []
  readonly #rows = new Map<string, HTMLElement>()
  readonly #onChoose: (id: string) => void
  #selected: string | undefined

  constructor(onChoose: (id: string) => void, onDelete: (id: string) => void) {
    this.#onChoose = onChoose
    this.element.addEventListener('keydown', (event) => {
      const index = this.ids.indexOf(this.#selected ?? '')
      if (event.key === 'Delete' && this.#selected && index >= 0) onDelete(this.#selected)
      const next = { ArrowUp: index - 1, ArrowDown: index + 1, Home: 0, End: this.ids.length - 1 }[event.key]
      if (next === undefined || event.altKey || event.metaKey) return
      event.preventDefault()
      const id = this.ids[next]
      if (id) onChoose(id)
    })
  }

  /** Rows that are there already are left in place, so a new mail costs one row and the list does not jump. */
  show(messages: readonly MailSummary[]): void {
    this.ids = messages.map(({ id }) => id)
    const listed = new Set(this.ids)
    for (const [id, row] of this.#rows) if (!listed.has(id) && this.#rows.delete(id)) row.remove()
    let following = this.element.firstElementChild
    for (const message of messages) {
      const row = this.#rows.get(message.id) ?? this.#addRow(message)
      row.classList.toggle('unread', message.unread)
      if (row === following) following = row.nextElementSibling
      else this.element.insertBefore(row, following)
    }
  }

  select(id: string | undefined): void {
    this.#rows.get(this.#selected ?? '')?.setAttribute('aria-selected', 'false')
    this.#selected = id
    const row = this.#rows.get(id ?? '')
    row?.setAttribute('aria-selected', 'true')
    row?.scrollIntoView({ block: 'nearest' })
    this.element.setAttribute('aria-activedescendant', row?.id ?? '')
  }

  #addRow({ id, from, to, subject, receivedAt, attachments, problems }: MailSummary): HTMLElement {
    const isToday = new Date(receivedAt).toDateString() === new Date().toDateString()
    const row = element(
      'li',
      { id: `mail-${id}`, role: 'option', 'aria-selected': String(id === this.#selected) },
      element('span', { class: 'from' }, visible(from) || 'No sender'),
      element('time', { class: 'note' }, (isToday ? TIME : DATE_AND_TIME).format(receivedAt)),
      element('span', { class: 'subject' }, visible(subject) || 'No subject'),
      element('span', { class: 'note' }, `To ${visible(to)}`),
      element(
        'span',
        { class: 'marks' },
        attachments > 0 && badge('plain', count(attachments, 'file')),
        problems > 0 && badge('warning', count(problems, 'problem')),
      ),
    )
    row.addEventListener('click', () => this.#onChoose(id))
    this.#rows.set(id, row)
    return row
  }
}
