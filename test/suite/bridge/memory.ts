// Both ends of a bridge in memory, so that a test can play either one byte for byte, and nothing is dialled.
import { bridge } from '../../../src/bridge.ts'
import { concat, toHex } from '../../../src/core/io/bytes.ts'
import { Condition } from '../../../src/core/io/waiting.ts'
import { socketPair } from '../../../src/index.ts'
import { admit } from '../../../src/transports/bridge/server/admission.ts'
import { Relay } from '../../../src/transports/bridge/server/relay.ts'
import { relaySettings } from '../../../src/transports/bridge/server/relay-settings.ts'
import { bytes, fromHex, sleep } from '../data.ts'
import { closing, expect, onTestFinished } from '../harness.ts'

/** An INFO packet with open confirmation, half-close, and flow control: a 4 KiB window and payloads of 1 KiB. */
export const FULL_INFO = '05 00000000 0200  05 00000000  a0 00000000  a1 08000000 00100000 00040000'

/** Things that arrive, for a test to await one by one. */
export class Arrivals {
  items = []
  #changed = new Condition()

  add(item) {
    this.items.push(item)
    this.#changed.wakeAll()
  }

  async next() {
    while (this.items.length === 0) await this.#changed.wait()
    return this.items.shift()
  }
}

/** Nothing in memory waits for a timer, so after one turn of the event loop all that can happen has. */
export const settle = () => sleep(0)

/** A WebSocket whose other end is the test. */
export class ScriptedSocket {
  bufferedAmount = 0
  sent = new Arrivals()
  #closed = new Arrivals()
  #listeners = []

  addEventListener(type, listener) {
    this.#listeners.push({ type, listener })
  }

  send(message) {
    this.sent.add(message)
  }

  close(code, reason) {
    this.isClosed = true
    this.#closed.add({ code, reason })
  }

  closed() {
    return this.#closed.next()
  }

  emit(type, event = {}) {
    for (const entry of this.#listeners) if (entry.type === type) entry.listener({ type, ...event })
  }

  /** Delivers one message: bytes in hex, and then text or more bytes. */
  say(hex, rest = '') {
    this.emit('message', { data: message(hex, rest).buffer })
  }

  async hears(hex, rest = '') {
    expect(toHex(await this.sent.next())).toBe(toHex(message(hex, rest)))
  }

  async hearsNothing() {
    await settle()
    expect(this.sent.items.map((item) => toHex(item.subarray(0, 16)))).toEqual([])
  }
}

const message = (hex, rest) => concat([fromHex(hex), typeof rest === 'string' ? bytes(rest) : rest])

/** Our client, and each WebSocket that it opens. */
export function scriptedClient(options = {}, url = 'wss://bridge.test/secret-path/') {
  const sockets = new Arrivals()
  class WebSocket extends ScriptedSocket {
    constructor(url, protocols) {
      super()
      sockets.add(Object.assign(this, { url, protocols }))
    }
  }
  return { transport: closing(bridge(url, { WebSocket, ...options })), sockets }
}

/** Our relay. What it dials is one end of a pair, and `dialled` gets the other. */
export function scriptedRelay(version, options = {}) {
  const dialled = new Arrivals()
  const errors = []
  const transport = {
    async connect(to) {
      const [near, far] = socketPair()
      dialled.add(Object.assign(far, { to }))
      return near
    },
  }
  const settings = relaySettings(
    { allow: ['a.test:80'], onError: (error) => errors.push(error), ...options },
    transport,
  )
  const client = new ScriptedSocket()
  const relay = new Relay(client, version, settings, admit(settings, {}, undefined).client)
  onTestFinished(() => {
    relay.destroy()
    return relay.finished()
  })
  return { relay, client, dialled, errors }
}

/** Our client, joined to our relay. */
export function joined(version, options = {}) {
  const { client: serverEnd, ...server } = scriptedRelay(version, options)
  const { transport, sockets } = scriptedClient()
  const forward = async (from, to) => {
    for (;;) to.say('', await from.sent.next())
  }
  sockets.next().then((clientEnd) => {
    clientEnd.emit('open')
    serverEnd.closed().then((event) => settle().then(() => clientEnd.emit('close', event)))
    return Promise.all([forward(clientEnd, serverEnd), forward(serverEnd, clientEnd)])
  })
  return { transport, ...server }
}
