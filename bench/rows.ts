// The rows that every runtime runs. Contenders take turns, round after round, and each reports its median.
import { concat } from '../src/core/io/bytes.ts'
import { connect as connectSmtp } from '../src/smtp.ts'
import * as tls from '../src/tls.ts'
import { bytes, expectSameBytes, pattern, text } from '../test/suite/data.ts'
import { expect, here, loopback, peer, test } from '../test/suite/harness.ts'

const ROUNDS = 7
const BULK = 16_000_000

export const server = (name, ...args) => peer('../../bench/servers', name, ...args)

/** Each contender is given `timed`, and passes it the work and how many units that is. The first round only warms up. */
export async function compare(row, unit, contenders) {
  const rates = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]))
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [name, contender] of Object.entries(contenders)) {
      await contender(async (units, work) => {
        const started = performance.now()
        const result = await work()
        if (round > 0) rates[name].push((units * 1000) / (performance.now() - started))
        return result
      })
    }
  }
  const medians = Object.entries(rates).map(([name, all]) => [name, all.sort((a, b) => a - b)[ROUNDS >> 1]])
  await server('report', here.runtime, row, unit, Object.fromEntries(medians))
}

export const row = (name, body) => test(name, body, { timeout: 900_000 })

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]))
const ours =
  (options) =>
  ({ port, ca }) =>
    tls.connect({ ...loopback(port), ca, sessions: false, groups: ['x25519'], ...options })

/** Workers' own TLS takes no private CA, and a page has none. */
const hasOwnTls = () => here.can.platformOptions.includes('ca')
const platform = () => (hasOwnTls() ? { "engine: 'platform'": ours({ engine: 'platform', groups: undefined }) } : {})

async function download(socket, length) {
  await socket.write(bytes(`get ${length}\n`))
  const chunks = []
  for (let received = 0; received < length; received += chunks.at(-1).length) chunks.push(await socket.read())
  return chunks
}

/** `others` maps a name to a function that opens a verified connection with `read`, `write` and `close`. */
export function tlsRows(others = {}) {
  row('handshakes', async () => {
    const target = await server('startByteServer')
    const dialers = {
      anywire: ours(),
      'anywire, post-quantum': ours({ groups: ['X25519MLKEM768', 'x25519'] }),
      'anywire, resumed': ours({ sessions: new Map() }),
      ...platform(),
      ...others,
    }
    const contender = (dial) => (timed) =>
      timed(50, async () => {
        for (let count = 0; count < 50; count++) {
          const socket = await dial(target)
          expectSameBytes(concat(await download(socket, 1)), pattern(1))
          await socket.close()
        }
      })
    await compare('TLS 1.3 handshakes in a row', '/s', mapValues(dialers, contender))
  })

  const transfers = {
    download: async (socket, data, timed) =>
      expectSameBytes(concat(await timed(BULK / 1e6, () => download(socket, BULK))), data),
    async upload(socket, data, timed) {
      await socket.write(bytes(`put ${BULK}\n`))
      await socket.read()
      expect(text(await timed(BULK / 1e6, () => socket.write(data).then(() => socket.read())))).toBe('y')
    },
  }
  for (const [direction, transfer] of Object.entries(transfers)) {
    row(direction, async () => {
      const target = await server('startByteServer')
      const data = pattern(BULK)
      const contender = (dial) => async (timed) => {
        const socket = await dial(target)
        await transfer(socket, data, timed)
        await socket.close()
      }
      const contenders = mapValues({ anywire: ours(), ...platform(), ...others }, contender)
      await compare(`16 MB ${direction}, AES-128-GCM`, 'MB/s', {
        ...contenders,
        'Web Crypto alone, 16 in flight': await webCrypto(direction),
      })
    })
  }
}

async function webCrypto(direction) {
  const key = await crypto.subtle.importKey('raw', pattern(16), 'AES-GCM', false, ['encrypt', 'decrypt'])
  const parameters = { name: 'AES-GCM', iv: pattern(12), additionalData: pattern(5) }
  const plain = pattern(16_384)
  const sealed = await crypto.subtle.encrypt(parameters, key, plain)
  const lane = async () => {
    for (let count = 0; count < 64; count++)
      await (direction === 'upload'
        ? crypto.subtle.encrypt(parameters, key, plain)
        : crypto.subtle.decrypt(parameters, key, sealed))
  }
  return (timed) => timed((16 * 64 * plain.length) / 1e6, () => Promise.all(Array.from({ length: 16 }, lane)))
}

export const login = { username: 'bench', password: 'bench' }
export const letter = {
  from: 'shop@example.com',
  to: 'ada@example.org',
  subject: 'Your order',
  text: 'Your order is on its way, and should be with you within three days.\n'.repeat(100).trim(),
}

const ourMailer =
  (options) =>
  async ({ port, ca }) => {
    const client = await connectSmtp({ ...loopback(port), ...login, tls: { ca, ...options } })
    return { send: (message) => client.send(message), close: () => client.quit() }
  }

/** `others` maps a name to a function that opens one connection with `send` and `close`. */
export function mailRows(others = {}) {
  const cases = [
    ['mail, 20 ms away', '7 kB messages on one connection, 20 ms round trip', { roundTrip: 20 }, 25],
    ['mail on loopback', '7 kB messages on one connection, loopback', {}, 200],
    ['attachments', '10 MB attachments', {}, 3, 10_000_000],
  ]
  for (const [name, title, options, count, size] of cases) {
    row(name, async () => {
      const target = await server('startMailServer', options)
      const message = size ? { ...letter, attachments: [{ filename: 'data.bin', content: pattern(size) }] } : letter
      const contender = (open) => async (timed) => {
        const mailer = await open(target)
        // Outside the timing: some connect only when they first send.
        await mailer.send(letter)
        await timed(size ? (count * size) / 1e6 : count, () =>
          Promise.all(Array.from({ length: count }, () => mailer.send(message))),
        )
        await mailer.close()
        expect(await target.collect()).toEqual({ count: count + 1, text: letter.text, intactBytes: size ?? 0 })
      }
      const mailers = {
        anywire: ourMailer(),
        ...(hasOwnTls() && { "engine: 'platform'": ourMailer({ engine: 'platform' }) }),
        ...others,
      }
      await compare(title, size ? 'MB/s' : '/s', mapValues(mailers, contender))
    })
  }
}
