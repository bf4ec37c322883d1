// A client that sends exactly the bytes that a test gives it.
import { Reader, socketPair } from '../../../src/index.ts'
import { createInbox } from '../../../src/testing.ts'
import { client } from '../../../src/tls.ts'
import { bytes } from '../data.ts'
import { closing } from '../harness.ts'

export const ENVELOPE = 'MAIL FROM:<a@example.com>\r\nRCPT TO:<b@example.org>\r\n'

export async function openInbox(options?) {
  return closing(await createInbox(options))
}

/** Connects, and reads nothing yet. A reply is given with its lines joined by "\n", and `null` is the end. */
export function dial(inbox) {
  const [near, far] = socketPair()
  const served = inbox.accept(far)
  let socket = closing(near)
  let reader = new Reader(socket)
  const write = (data) => socket.write(typeof data === 'string' ? bytes(data) : data)
  async function reply() {
    const line = await reader.readLine()
    return line?.[3] === '-' ? `${line}\n${await reply()}` : line
  }
  return {
    served,
    write,
    reply,
    closeWrite: () => socket.closeWrite(),
    say: (line) => write(`${line}\r\n`).then(reply),
    /** Sends `data` in one write, and gives the codes of the next `count` replies. */
    async codes(data, count) {
      await write(data)
      const codes = []
      while (codes.length < count) codes.push((await reply())?.slice(0, 3))
      return codes.join(' ')
    },
    async startTls() {
      socket = await client(socket, { host: 'localhost', ca: inbox.ca })
      reader = new Reader(socket)
    },
  }
}

/** Connects, and gets past the greeting and EHLO. */
export async function greeted(inbox) {
  const smtp = dial(inbox)
  await smtp.reply()
  await smtp.say('EHLO client.example')
  return smtp
}
