// What the inbox's server tells a page. Both sides import these types.

export interface MailList {
  /** It changes whenever the list does. */
  version: string
  smtpUrl: string
  /** How many messages the inbox has, whatever the search. */
  total: number
  /** How many old ones it has dropped to make room. */
  dropped: number
  /** Those that fit the search, newest first. */
  messages: MailSummary[]
}

export interface MailSummary {
  id: string
  from: string
  to: string
  subject: string
  receivedAt: number
  attachments: number
  problems: number
  unread: boolean
}

type Labelled = [label: string, value: string][]

export interface MailDetails {
  id: string
  subject: string
  /** From, To and the like. Bcc is the envelope's recipients that no header names. */
  addresses: Labelled
  envelope: Labelled
  headers: Labelled
  text: string | undefined
  /** Where the HTML is served for a frame: without images from other servers, and with them. */
  frames: { local: string; remote: string } | undefined
  attachments: { filename: string; type: string; size: number; inline: boolean }[]
  source: string
  size: number
  receivedAt: number
  problems: readonly string[]
}
