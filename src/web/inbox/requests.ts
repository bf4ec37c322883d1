// A page's requests to the inbox.
import { element } from '../dom.ts'
import { call } from '../server.ts'
import type { MailDetails, MailList } from './types.ts'

const MESSAGES = '/inbox/messages'
/** How long the browser gets to start saving a file before its bytes are let go. */
const SAVE_TIMEOUT = 60_000

/** Gives `null` if the list is still at `version`. */
export async function loadList(search: string, version = ''): Promise<MailList | null> {
  return (await call(`${MESSAGES}?${new URLSearchParams({ search, version })}`)).json()
}

export async function loadMail(id: string): Promise<MailDetails> {
  return (await call(`${MESSAGES}/${encodeURIComponent(id)}`)).json()
}

export async function deleteMail(id: string): Promise<void> {
  await call(`${MESSAGES}/${id}`, 'DELETE')
}

/** Deletes the messages that fit `search`, except those that are newer than the id `upTo`. */
export async function deleteListed(search: string, upTo: string): Promise<void> {
  await call(`${MESSAGES}?${new URLSearchParams({ search, upTo })}`, 'DELETE')
}

/** Saves a message, or one of its attachments. A plain link would not do, because it cannot send the token. */
export async function save(id: string, attachment: number | undefined, filename: string): Promise<void> {
  const response = await call(`${MESSAGES}/${id}/${attachment === undefined ? 'raw' : `attachments/${attachment}`}`)
  const href = URL.createObjectURL(await response.blob())
  element('a', { href, download: filename }).click()
  setTimeout(() => URL.revokeObjectURL(href), SAVE_TIMEOUT)
}
