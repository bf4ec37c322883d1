// Reads addresses as loosely as people write them. It checks nothing and never fails, as nodemailer's addressparser does.

/** One mailbox. Text that holds no address, or several, has an empty `address` and is all in `name`. */
export interface MailboxAddress {
  name: string
  address: string
  group?: undefined
}

export interface GroupAddress {
  name: string
  group: ParsedAddress[]
  address?: undefined
}

export type ParsedAddress = MailboxAddress | GroupAddress

/** A quoted string, an address in angle brackets, a comment, a separator, a word or white space. The last mark may be missing. */
const TOKEN = /"(?:\\.|[^"\\])*"?|<[^<>]*>?|\((?:\\.|\([^()]*\)|[^()\\])*\)?|[,;:]|\[[^[\]]*\]|[^\s"<(,;:[]+|\s+|./gs

/** Splits a list of addresses into mailboxes and groups. With `flatten`, a group's members take its place. */
export function addressparser(text: string | null | undefined, options: { flatten: true }): MailboxAddress[]
export function addressparser(text?: string | null, options?: { flatten?: boolean | undefined }): ParsedAddress[]
export function addressparser(text?: string | null, options?: { flatten?: boolean | undefined }): ParsedAddress[] {
  const list: ParsedAddress[] = []
  let members = list
  let item: string[] = []
  let hasAddress = false
  for (const token of [...(String(text ?? '').match(TOKEN) ?? []), ';']) {
    if (token === ':' && members === list && !hasAddress && !/^(mailto|https?)$/i.test(item.at(-1) ?? '')) {
      members = []
      list.push({ name: readMailbox(item).name, group: members })
    } else if (token === ',' || token === ';') {
      if (item.some((part) => part.trim() !== '')) add(members, readMailbox(item), item.some(isAngled))
      if (token === ';') members = list
    } else {
      item.push(token)
      hasAddress ||= isAngled(token) || /^[^"(]*@/.test(token)
      continue
    }
    item = []
    hasAddress = false
  }
  return options?.flatten ? list.flatMap((entry) => entry.group ?? entry) : list
}

/** Words before "Name <address>" belong to that name, because "Doe, Jo <jo@example.org>" is one person. */
function add(list: ParsedAddress[], mailbox: MailboxAddress, angled: boolean): void {
  const isName = (entry: ParsedAddress): boolean =>
    entry.address === '' && entry.name !== '' && !entry.name.includes('@')
  const joins = angled && mailbox.name !== '' && mailbox.address !== ''
  const names = joins ? list.splice(list.findLastIndex((entry) => !isName(entry)) + 1) : []
  list.push({ ...mailbox, name: [...names, mailbox].map(({ name }) => name).join(', ') })
}

/** Takes the one address of an item, wherever it stands. Its name is the other words, or else the comments. */
function readMailbox(tokens: readonly string[]): MailboxAddress {
  // A List-Unsubscribe header has links in angle brackets, and mailparser looks for them in the name.
  const words = wordsOf(tokens.filter((token) => !isComment(token))).map((word) =>
    word.replace(/^<(https?:.*)>$/is, '$1'),
  )
  const tests = [
    isAngled,
    (word: string) => !/^https?:/i.test(word) && word.lastIndexOf('@') > word.lastIndexOf('"'),
    (word: string) => /^"[^\s@]+@\S+"$/.test(word),
  ]
  const [found, ...more] = tests.map((test) => words.filter(test)).find((list) => list.length > 0) ?? []
  const address = more.length === 0 ? found : undefined
  const others = words.filter((word) => word !== address).map((word) => word.replace(/"(?:\\.|[^"\\])*"?/gs, unquote))
  const name = (others.length > 0 ? others : tokens.filter(isComment).map(unquote)).join(' ').trim()
  return { address: address?.replace(/^<(.*?)>?$|^"([^"]*)"$/s, '$1$2').trim() ?? '', name }
}

/** Joins tokens that touch, as in "a b"@example.org. An address in angle brackets is always a word of its own. */
function wordsOf(tokens: readonly string[]): string[] {
  const words = ['']
  for (const token of tokens) {
    if (isAngled(token)) words.push(token, '')
    else if (token.trim() === '') words.push('')
    else words[words.length - 1] += token
  }
  return words.filter((word) => word !== '')
}

function isAngled(token: string): boolean {
  return token.startsWith('<')
}

function isComment(token: string): boolean {
  return token.startsWith('(')
}

function unquote(token: string): string {
  return token.replace(/^["(]|[")]$/g, '').replace(/\\(.)/gs, '$1')
}
