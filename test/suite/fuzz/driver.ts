// The property that every parser must have, checked on mutations of its valid inputs.
import fc from 'fast-check'
import { concat } from '../../../src/core/io/bytes.ts'
import { AnywireError } from '../../../src/index.ts'
import { inChunks } from '../data.ts'
import { expect } from '../harness.ts'
import { targets as http } from './targets/http.ts'
import { targets as http2 } from './targets/http2.ts'
import { targets as mime } from './targets/mime.ts'
import { targets as smtp } from './targets/smtp.ts'
import { targets as smtpServer } from './targets/smtp-server.ts'
import { targets as socks } from './targets/socks.ts'
import { targets as tls } from './targets/tls.ts'
import { targets as websocket } from './targets/websocket.ts'
import { targets as wisp } from './targets/wisp.ts'
import { targets as x509 } from './targets/x509.ts'

export const targets = [
  ...x509,
  ...tls,
  ...mime,
  ...smtp,
  ...smtpServer,
  ...http,
  ...http2,
  ...websocket,
  ...wisp,
  ...socks,
]

const HANG = 20_000
const notable = fc.constantFrom(
  0,
  1,
  0x7f,
  0x80,
  0x81,
  0xff,
  ...[...'\r\n \t"\\,:;.-<>@=0f9'].map((character) => character.charCodeAt(0)),
)
const byte = fc.oneof(notable, fc.nat(255))

const edits = {
  set: (data, at, { value }) => data.with(at, value),
  flip: (data, at, { value }) => data.with(at, data[at] ^ (1 << (value % 8))),
  nudge: (data, at, { value }) => data.with(at, data[at] + (value % 2 ? 1 : -1)),
  insert: (data, at, { value, length }) =>
    concat([data.subarray(0, at), new Uint8Array(length).fill(value), data.subarray(at)]),
  remove: (data, at, { length }) => concat([data.subarray(0, at), data.subarray(at + length)]),
  repeat: (data, at, { value }) => concat([data.subarray(0, at + value), data.subarray(at)]),
  splice: (data, at, { other, value }) => concat([data.subarray(0, at), other.subarray((value * other.length) >> 8)]),
  cut: (data, at) => data.subarray(0, at),
}

function inputsFrom(seeds) {
  const seed = fc.constantFrom(...seeds)
  const edit = fc.record({
    kind: fc.constantFrom('set', 'flip', ...Object.keys(edits)),
    place: fc.noBias(fc.nat(1e6)),
    value: byte,
    length: fc.integer({ min: 1, max: 9 }),
    other: seed,
  })
  const apply = (data, change) =>
    data.length > 0 ? edits[change.kind](data, change.place % data.length, change) : data
  const mutated = fc
    .tuple(seed, fc.array(edit, { maxLength: 4 }))
    .map(([data, changes]) => changes.reduce(apply, Uint8Array.from(data)))
  return fc.oneof({ arbitrary: mutated, weight: 15 }, { arbitrary: fc.uint8Array({ maxLength: 64 }), weight: 1 })
}

async function outcome(target, input, size) {
  let timer
  const hang = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error('It hangs')), HANG)
  })
  try {
    return { value: await Promise.race([target.run(inChunks(input, size)), hang]) }
  } catch (error) {
    if (error instanceof AnywireError) return { code: error.code }
    throw error
  } finally {
    clearTimeout(timer)
  }
}

/** Any input gives a value or an AnywireError, and the same one however it is chunked. Returns how many gave a value. */
export async function fuzz(target, seeds, parameters) {
  let values = 0
  const property = fc.asyncProperty(inputsFrom(seeds), fc.constantFrom(1, 2, 3, 7, 61), async (input, size) => {
    const whole = await outcome(target, input, input.length + 1)
    expect(await outcome(target, input, size)).toEqual(whole)
    if (!whole.code) values++
  })
  await fc.assert(property, {
    ...parameters,
    examples: seeds.map((seed) => [Uint8Array.from(seed), 7]),
    includeErrorInReport: true,
  })
  return values
}
