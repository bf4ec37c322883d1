import { button, element } from '../dom.ts'
import { count } from '../format.ts'
import { fragmentValue, setFragmentValue } from '../fragment.ts'
import { serverProblem } from '../server.ts'
import { messageOf, outcomeView, placeholder } from '../views.ts'
import { MailListbox } from './mail-listbox.ts'
import { mailView } from './mail-view.ts'
import { deleteListed, deleteMail, loadList, loadMail, save } from './requests.ts'
import type { MailList } from './types.ts'

/** How often the page asks for news. Holding a request open would use up one of a browser's six connections for each tab. */
const POLL_INTERVAL = 500
/** Below this width, inbox.css shows either the list or a message. */
const NARROW = '(width < 48rem)'

/** The list beside the open message. It keeps both in step with the inbox. */
export class InboxPage {
  readonly #search = element('input', {
    type: 'search',
    'aria-label': 'Search',
    placeholder: 'Search',
    autocomplete: 'off',
    spellcheck: 'false',
  })
  readonly #tally = element('span', { class: 'note', role: 'status' })
  readonly #deleteAll = button({}, undefined, () => this.#attempt(this.#deleteListed()))
  readonly #listbox = new MailListbox(
    (id) => this.#open(id),
    (id) => this.#attempt(this.#delete(id)),
  )
  readonly #reader = element('div', { class: 'reader' })
  readonly #alert = element('div', { role: 'alert' })
  readonly element = element(
    'div',
    { class: 'inbox' },
    this.#alert,
    element(
      'nav',
      { 'aria-label': 'Inbox' },
      element('div', { class: 'field' }, this.#search),
      element('div', { class: 'toolbar' }, this.#tally, this.#deleteAll),
      this.#listbox.element,
    ),
    this.#reader,
  )
  /** What is listed, and the search that it came from. */
  #list: MailList
  #listedSearch = ''
  #openId: string | undefined
  #lastRequest = 0
  #isCutOff = false

  constructor(list: MailList) {
    this.#list = list
    this.#openId = list.messages.find(({ id }) => id === fragmentValue('mail'))?.id
    if (this.#openId) this.#open(this.#openId)
    this.#showList()
    this.#search.addEventListener('input', () => this.#attempt(this.#refresh()))
    void this.#poll()
  }

  async #poll(): Promise<void> {
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL))
      await this.#refresh().catch((error: unknown) => this.#report(error))
    }
  }

  async #refresh(): Promise<void> {
    const request = ++this.#lastRequest
    const search = this.#search.value
    const list = await loadList(search, search === this.#listedSearch ? this.#list.version : undefined)
    if (this.#isCutOff) this.#alert.replaceChildren()
    this.#isCutOff = false
    // An answer that was overtaken may be for an older search.
    if (!list || request !== this.#lastRequest) return
    this.#list = list
    this.#listedSearch = search
    this.#showList()
  }

  #showList(): void {
    const { messages, total, dropped } = this.#list
    const isSearch = this.#listedSearch.trim() !== ''
    this.#listbox.show(messages)
    const tally = `${isSearch ? `${messages.length} of ` : ''}${count(total, 'message')}`
    this.#tally.textContent = dropped > 0 ? `${tally}; ${dropped} older dropped` : tally
    this.#deleteAll.textContent = isSearch ? 'Delete these' : 'Delete all'
    this.#deleteAll.hidden = messages.length === 0
    this.element.classList.toggle('empty', total === 0)
    const unread = messages.filter((message) => message.unread).length
    document.title = `${unread > 0 ? `(${unread}) ` : ''}anywire inbox`
    if (this.#openId && this.#listbox.ids.includes(this.#openId)) return
    // A narrow screen stays on the list, which an open message would cover.
    this.#open(matchMedia(NARROW).matches ? undefined : messages[0]?.id)
  }

  #open(id: string | undefined): void {
    this.#openId = id
    setFragmentValue('mail', id ?? '')
    this.#listbox.select(id)
    this.element.classList.toggle('reading', id !== undefined)
    if (id) this.#attempt(this.#read(id))
    else this.#reader.replaceChildren(this.#nothingOpen())
  }

  async #read(id: string): Promise<void> {
    const mail = await loadMail(id)
    if (id !== this.#openId) return
    this.#reader.replaceChildren(
      mailView(mail, {
        save: (attachment, filename) => this.#attempt(save(id, attachment, filename)),
        delete: () => this.#attempt(this.#delete(id)),
        back: () => this.#open(undefined),
      }),
    )
  }

  #nothingOpen(): HTMLElement {
    const { total, messages, smtpUrl } = this.#list
    if (messages.length > 0) return placeholder('No message is open', 'Choose one from the list.')
    if (total > 0) return placeholder('Nothing found', 'No message has all of these words.')
    const address = element('code', {}, smtpUrl)
    return placeholder('No mail yet', 'Mail that is sent to this address appears here by itself.', address)
  }

  async #delete(id: string): Promise<void> {
    const { ids } = this.#listbox
    const neighbour = ids[ids.indexOf(id) + 1] ?? ids[ids.indexOf(id) - 1]
    await deleteMail(id)
    if (id === this.#openId) this.#open(matchMedia(NARROW).matches ? undefined : neighbour)
    this.#listbox.element.focus()
    await this.#refresh()
  }

  async #deleteListed(): Promise<void> {
    const { ids } = this.#listbox
    if (!ids[0] || !confirm(`Delete ${count(ids.length, 'message')}?`)) return
    await deleteListed(this.#listedSearch, ids[0])
    await this.#refresh()
  }

  /** Shows the failure of something that the reader asked for, until they ask for something else. */
  #attempt(work: Promise<void>): void {
    if (!this.#isCutOff) this.#alert.replaceChildren()
    work.catch((error: unknown) => this.#report(error))
  }

  async #report(error: unknown): Promise<void> {
    const problem = await serverProblem('inbox')
    const { title, text } = problem ?? { title: 'That did not work', text: messageOf(error) }
    this.#isCutOff = problem !== undefined
    // A screen reader would announce the same words again at each poll.
    if (this.#alert.textContent !== title + text)
      this.#alert.replaceChildren(outcomeView({ tone: 'bad', title, text }, undefined))
  }
}
