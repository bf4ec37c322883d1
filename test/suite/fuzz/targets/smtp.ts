import { concat } from '../../../../src/core/io/bytes.ts'
import { Reader } from '../../../../src/core/io/reader.ts'
import { parseSmtpUrl } from '../../../../src/core/smtp/config/url.ts'
import { censor } from '../../../../src/core/smtp/dialogue/censor.ts'
import { DotStuffer } from '../../../../src/core/smtp/dialogue/dot-stuffer.ts'
import { parseExtensions, sizeLimit } from '../../../../src/core/smtp/dialogue/extensions.ts'
import { ReplyParser } from '../../../../src/core/smtp/dialogue/reply-parser.ts'
import { bytes, text } from '../../data.ts'

export const targets = [
  {
    name: 'SMTP replies',
    seeds: async () =>
      [
        '220 mail.example ESMTP\r\n250-mail.example\r\n250-SIZE 1000\r\n250-AUTH=LOGIN\r\n250 AUTH PLAIN LOGIN\r\n',
        '334 VXNlcm5hbWU6\r\n535-5.7.8 secret is wrong\r\n535 5.7.8 Grüße\r\n',
        '354\n250 2.0.0 Ok\n',
      ].map(bytes),
    async run(source) {
      const parser = new ReplyParser((line) => censor(line, ['secret']))
      const replies = []
      for await (const chunk of new Reader(source))
        for (const { reply } of parser.parse(chunk)) {
          const extensions = parseExtensions(reply)
          replies.push({ reply, extensions: [...extensions], size: String(sizeLimit(extensions)) })
        }
      return { replies, end: parser.closed().message }
    },
  },
  {
    name: 'SMTP dot-stuffing',
    seeds: async () => [bytes('.\r\n..a\r\nb.\r\n.\r\n')],
    async run(source) {
      const stuffer = new DotStuffer()
      const parts = []
      for await (const chunk of new Reader(source)) parts.push(concat(stuffer.stuff(chunk)))
      return [...concat(parts)]
    },
  },
  {
    name: 'SMTP URLs',
    seeds: async () => ['smtps://me%40x.example:p%2Fw@mail.example:465', 'smtp://[::1]/?encryption=none'].map(bytes),
    run: async (source) => parseSmtpUrl(text(await new Reader(source).readToEnd())),
  },
]
