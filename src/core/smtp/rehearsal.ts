import { encodeUtf8 } from '../io/bytes.ts'
import { Reader } from '../io/reader.ts'
import type { Socket } from '../io/socket.ts'
import type { Script } from '../runtime/warm-up.ts'
import { send } from './send.ts'

/** One `send` of an everyday message, with STARTTLS and a login. */
export const mailScript: Script = {
  connections: 6,
  client(runtime, to) {
    const message = {
      from: 'Café <sender@example.invalid>',
      to: 'recipient@example.invalid',
      subject: 'Warming up',
      text: 'A line of plain text. It is here to be read, checked and encoded.\n'.repeat(30),
      html: `<p>${'Café. '.repeat(200)}</p>`,
      attachments: [{ filename: 'note.pdf', content: new Uint8Array(300) }],
    }
    return send(runtime, message, { ...to, username: 'user', password: 'password' })
  },
  async server(plain, secure) {
    await plain.write(encodeUtf8('220 Ready\r\n'))
    await answerUntil('STARTTLS', plain)
    const socket = await secure(plain)
    await answerUntil('QUIT', socket)
    await socket.close()
  },
}

const REPLIES: Record<string, string> = {
  EHLO: '250-Hello\r\n250-PIPELINING\r\n250-8BITMIME\r\n250-SIZE 1000000\r\n250-STARTTLS\r\n250 AUTH PLAIN LOGIN',
  STARTTLS: '220 2.0.0 Go on',
  AUTH: '235 2.7.0 Welcome',
  DATA: '354 Go on',
  QUIT: '221 2.0.0 Bye',
}

async function answerUntil(last: string, socket: Socket): Promise<void> {
  const reader = new Reader(socket)
  for (let line = await reader.readLine(); line !== null; line = await reader.readLine()) {
    const [verb = ''] = line.split(' ')
    await socket.write(encodeUtf8(`${REPLIES[verb] ?? '250 2.1.0 OK'}\r\n`))
    if (verb === last) return
    if (verb !== 'DATA') continue
    await reader.readUntil('\r\n.\r\n')
    await socket.write(encodeUtf8('250 2.0.0 Queued\r\n'))
  }
}
