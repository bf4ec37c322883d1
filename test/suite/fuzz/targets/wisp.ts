// A WebSocket keeps the bounds of messages, so here each one has a byte before it that gives its length.
import { concat } from '../../../../src/core/io/bytes.ts'
import { Reader, socketPair } from '../../../../src/index.ts'
import { decodePacket, encodePacket } from '../../../../src/transports/bridge/packets.ts'
import { admit } from '../../../../src/transports/bridge/server/admission.ts'
import { Relay } from '../../../../src/transports/bridge/server/relay.ts'
import { relaySettings } from '../../../../src/transports/bridge/server/relay-settings.ts'
import { FULL_INFO, ScriptedSocket } from '../../bridge/memory.ts'
import { fromHex } from '../../data.ts'

const CONNECT = '01 01000000 01 5000 612e74657374'
const conversations = [
  [FULL_INFO, CONNECT, '02 01000000 6869', 'a1 01000000 00100000', 'a0 01000000', '04 01000000 02'],
  ['05 00000000 0200 01 00000000 04 02000000 6869', CONNECT, '03 01000000 80000000', '04 01000000 03'],
]

const seeds = async () =>
  conversations.map((messages) =>
    concat(messages.map(fromHex).flatMap((bytes) => [Uint8Array.of(bytes.length), bytes])),
  )

async function messagesOf(source) {
  const reader = new Reader(source)
  const messages = []
  for (let length = await reader.read(1); length; length = await reader.read(1)) {
    messages.push(await reader.readExactly(length[0]))
  }
  return messages
}

async function decode(source) {
  return (await messagesOf(source)).map(decodePacket).map((packet) => [...encodePacket(packet.stream, packet)])
}

/** The relay must wind up whatever it is sent. It dials only in memory. */
async function relay(source) {
  const messages = await messagesOf(source)
  const errors = []
  const options = { allow: ['a.test:80'], onError: (error) => errors.push(error) }
  const client = new ScriptedSocket()
  const settings = relaySettings(options, { connect: async () => socketPair()[0] })
  const running = new Relay(client, 2, settings, admit(settings, {}, undefined).client)
  for (const message of messages) client.say('', message)
  running.destroy()
  await running.finished()
  // The relay wraps an exception that it did not mean to throw.
  for (const { cause } of errors) if (cause) throw cause
  return client.sent.items.map((message) => [...message])
}

export const targets = [
  { name: 'Wisp packets', seeds, run: decode },
  { name: 'Wisp relay', seeds, run: relay },
]
