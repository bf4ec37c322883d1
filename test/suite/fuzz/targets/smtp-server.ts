import { Reader } from '../../../../src/core/io/reader.ts'
import { parseCommand } from '../../../../src/core/smtp/server/command.ts'
import { Refusal } from '../../../../src/core/smtp/server/refusal.ts'
import { ServerSession } from '../../../../src/core/smtp/server/server-session.ts'
import { EXTENSIONS, MECHANISMS } from '../../../../src/core/smtp/server/settings.ts'
import { AnywireError } from '../../../../src/index.ts'
import { bytes, text } from '../../data.ts'

const ENVELOPE = 'MAIL FROM:<a@b.example> SIZE=9 BODY=8BITMIME\r\nRCPT TO:<c@d.example> NOTIFY=NEVER\r\n'

export const targets = [
  {
    name: 'SMTP commands',
    seeds: async () =>
      [
        'EHLO [IPv6:::1]',
        'MAIL FROM:<"a \\"b"@[192.0.2.1]> SIZE=100 SMTPUTF8 ENVID=a+2Bb',
        'RCPT TO:<@relay.example:zoë@bücher.example> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;a+40b',
        'rcpt to: root',
        'BDAT 1000 LAST',
        'AUTH PLAIN AGEAYg==',
      ].map(bytes),
    async run(source) {
      const line = await new Reader(source).readToEnd()
      const mistakes = []
      try {
        return { command: parseCommand(line, ({ reply }) => mistakes.push(reply)), mistakes }
      } catch (error) {
        throw error instanceof Refusal ? new AnywireError('SMTP_PROTOCOL', error.reply) : error
      }
    },
  },
  {
    name: 'SMTP server dialogues',
    seeds: async () =>
      [
        `EHLO c\r\nAUTH LOGIN\r\nYQ==\r\nYg==\r\n${ENVELOPE}DATA\r\nA: b\r\n\r\n..\r\né\n.\r\n.\r\nQUIT\r\n`,
        `EHLO c\r\nAUTH PLAIN AGEAYg==\r\n${ENVELOPE}BDAT 3\r\nA: BDAT 3 LAST\r\nb\r\nRSET\r\nQUIT\r\n`,
        `EHLO c\r\nAUTH XOAUTH2 ${btoa('user=a\x01auth=Bearer c\x01\x01')}\r\n\r\n${ENVELOPE}DATA\n${'x\n'.repeat(40)}.\nQUIT\n`,
      ].map(bytes),
    async run(source) {
      const events = []
      const nothing = async () => {}
      const write = async (reply) => void events.push(text(reply))
      // A strict server's replies depend on which bytes arrive together, since it notices a client that does not wait.
      const session = new ServerSession(
        { read: () => source.read(), write, closeWrite: nothing, close: nothing },
        {
          strict: false,
          extensions: EXTENSIONS,
          mechanisms: MECHANISMS,
          maxMessageSize: 40,
          maxRecipients: 2,
          idleTimeout: 60_000,
          acceptsLogin: ({ secret }) => secret === 'b',
          permit: nothing,
          onRefusal: nothing,
          deliver: async ({ envelope, raw }) => String(events.push({ envelope, raw: [...raw] })),
        },
      )
      await session.run().finally(() => session.close())
      return events
    },
  },
]
