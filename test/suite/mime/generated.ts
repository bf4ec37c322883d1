// Generated messages, full of the text that means something to a mail parser.
import fc from 'fast-check'

const SYNTAX = [...' \t,;:"\\()<>@.=?_%*\'[]', '  ', '=?utf-8?q?x?=', '?=', '=_', '--', 'Bcc: evil@example.net', '%41']
const SCRIPTS = ['é', 'ß', 'Я', '年度报告', 'שלום', '😀', '👩‍👩‍👧', 'e\u0301', '\u00a0']

const textOf = (extras, maxLength) => {
  const piece = fc.oneof(fc.stringMatching(/^[A-Za-z0-9]{1,9}$/), fc.constant(' '), fc.constantFrom(...extras))
  return fc.array(piece, { maxLength, size: 'max' }).map((pieces) => pieces.join(''))
}
const inAnyScript = (extras, maxLength) =>
  fc.oneof(textOf(extras, maxLength), textOf([...extras, ...SCRIPTS], maxLength), textOf(SCRIPTS, maxLength))

const line = inAnyScript(SYNTAX, 40)
const name = inAnyScript(SYNTAX, 12).map((text) => text.trim())
const breaks = ['\n', '\r\n', '\r', '\n\n', ' \n', '\n.', '\n.\n', '\nFrom ', '\n--']
const body = fc
  .oneof(
    inAnyScript([...SYNTAX, ...breaks], 120),
    inAnyScript([...SYNTAX, 'x'.repeat(999), '\0', '\x1b', ...breaks], 30),
  )
  .filter((text) => text !== '')
const address = fc.stringMatching(/^[a-z0-9][a-zA-Z0-9+_'-]{0,12}(\.[a-z]{1,5})?@[a-z]{1,12}\.example$/)
const mailbox = fc.record({ name, address })
const mailboxes = fc.array(mailbox, { minLength: 1, maxLength: 4 })
const group = fc.record({ name: name.filter(Boolean), group: fc.array(mailbox, { maxLength: 3 }) })
const attachment = fc
  .record(
    {
      // Parsers decode what looks like an encoded-word in a file name, however it was escaped.
      filename: inAnyScript(SYNTAX, 25).filter((text) => text !== '' && !/=\?.*\?[bq]\?/i.test(text)),
      content: fc.uint8Array({ maxLength: 400, size: 'max' }),
      contentType: fc.constantFrom('application/pdf', 'image/png', 'text/plain'),
      cid: fc.stringMatching(/^[a-z0-9]{1,8}@example$/),
    },
    { requiredKeys: ['filename', 'content', 'contentType'] },
  )
  // Parsers take inline text for part of the body.
  .filter(({ cid, contentType }) => !cid || contentType !== 'text/plain')

export const messages = fc.record(
  {
    from: mailbox,
    to: mailboxes,
    cc: fc.array(fc.oneof(mailbox, group), { minLength: 1, maxLength: 3 }),
    bcc: mailboxes,
    replyTo: mailboxes,
    subject: line,
    text: body,
    html: body,
    headers: fc.record({ 'X-Note': line }),
    attachments: fc.array(attachment, { maxLength: 3 }),
    textEncoding: fc.constantFrom(undefined, undefined, 'quoted-printable', 'base64'),
  },
  { requiredKeys: ['from', 'to'] },
)
