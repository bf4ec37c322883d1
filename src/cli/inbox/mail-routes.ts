import type { Inbox, InboxMessage } from '../../testing.ts'
import type { MailList } from '../../web/inbox/types.ts'
import { type Answer, download, json, refusal } from '../web/answers.ts'
import type { Routes } from '../web/page-server.ts'
import { MailFrames } from './mail-frame.ts'
import { contentOf, detailsOf, matches, summaryOf } from './message-views.ts'

/**
 * What a page may ask of an inbox.
 *
 * - `/inbox/messages?search=` lists the messages. DELETE removes those of them whose id is at most `upTo`.
 * - `/inbox/messages/ID` is one message, and DELETE removes it. `/raw` and `/attachments/INDEX` after it are its bytes.
 */
export class MailRoutes implements Routes {
  readonly #inbox: Inbox
  readonly #smtpUrl: string
  readonly #frames = new MailFrames()
  readonly #opened = new WeakSet<InboxMessage>()
  #openings = 0

  constructor(inbox: Inbox, smtpUrl: string) {
    this.#inbox = inbox
    this.#smtpUrl = smtpUrl
  }

  data(method: string, { pathname, searchParams }: URL): Answer | undefined {
    if (pathname === '/inbox/messages')
      return method === 'GET' ? this.#list(searchParams) : this.#deleteAll(searchParams)
    const [, id, part, index] = /^\/inbox\/messages\/(\d+)(\/raw|\/attachments\/(\d+))?$/.exec(pathname) ?? []
    if (id === undefined) return undefined
    if (method === 'DELETE') return part ? undefined : json(this.#inbox.delete(id))
    const message = this.#find(id)
    if (!message) return refusal(404, 'This message is no longer in the inbox.')
    if (!part) return this.#open(message)
    if (index === undefined) return download(message.raw)
    const attachment = message.attachments[Number(index)]
    return attachment && download(contentOf(attachment))
  }

  embedded(url: URL): Answer | undefined {
    return this.#frames.answer(url, (id) => this.#find(id))
  }

  /** Gives `null` if nothing has changed since the `version` that the page has. */
  #list(query: URLSearchParams): Answer {
    const { messages, dropped } = this.#inbox
    // Ids only grow, so every arrival or deletion changes the last id or the count.
    const version = [messages.at(-1)?.id, messages.length, dropped, this.#openings].join()
    if (query.get('version') === version) return json(null)
    const list: MailList = {
      version,
      smtpUrl: this.#smtpUrl,
      total: messages.length,
      dropped,
      messages: this.#search(query)
        .map((message) => summaryOf(message, !this.#opened.has(message)))
        .reverse(),
    }
    return json(list)
  }

  /** Mail that came after the page's last look is spared. */
  #deleteAll(query: URLSearchParams): Answer {
    const seen = this.#search(query).filter(({ id }) => Number(id) <= Number(query.get('upTo')))
    for (const { id } of seen) this.#inbox.delete(id)
    return json(seen.length)
  }

  #open(message: InboxMessage): Answer {
    if (!this.#opened.has(message)) this.#openings++
    this.#opened.add(message)
    const frames = {
      local: this.#frames.pathOf(message.id, 'local'),
      remote: this.#frames.pathOf(message.id, 'remote'),
    }
    return json(detailsOf(message, message.html ? frames : undefined))
  }

  #search(query: URLSearchParams): InboxMessage[] {
    const search = query.get('search') ?? ''
    return this.#inbox.messages.filter((message) => matches(message, search))
  }

  #find(id: string): InboxMessage | undefined {
    return this.#inbox.messages.find((message) => message.id === id)
  }
}
