import fc from 'fast-check'
import { concat } from '../../../src/core/io/bytes.ts'
import { prepareMessage } from '../../../src/core/mime/prepare.ts'
import { bytes } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { chunksOf, streamOf, written } from './reading.ts'

const envelope = { from: 'a@x', to: 'b@x' }
const head = 'From: Shop <shop@x>\nTo: "Doe, Jo" <jo@x>,\n b@y\nCc: c@z\nMessage-ID:\n <id@x>\n'

async function sent(raw, eightBit = false) {
  const rendered = await (await prepareMessage({ raw, envelope })).render({ eightBit })
  const all = concat(await chunksOf(rendered.content))
  return { ...rendered, length: all.length, text: new TextDecoder('utf-8', { ignoreBOM: true }).decode(all) }
}

describe('a raw message', () => {
  test('gets CRLF line endings and a last one, and no other change, however it is cut', async () => {
    const piece = fc
      .array(fc.constantFrom('\r', '\n', '.', ' ', 'é', 'A: b'), { maxLength: 5 })
      .map((all) => all.join(''))
    const property = fc.asyncProperty(fc.array(piece), fc.constantFrom(1, 4090, 58_364), async (pieces, length) => {
      const chunks = ['x'.repeat(length), ...pieces]
      const expected = chunks
        .join('')
        .replace(/\r\n?|\n/g, '\r\n')
        .replace(/(?<!\n)$/, '\r\n')
      const whole = await sent(chunks.join(''))
      expect([whole.text === expected, whole.size]).toEqual([true, whole.length])
      expect((await sent(streamOf(...chunks.map(bytes)))).text === expected).toBe(true)
    })
    await fc.assert(property, { seed: 2, numRuns: 80 })
  })

  test('gives its envelope and Message-ID, from text, a Blob or a stream, with or without a byte order mark', async () => {
    for (const source of [`${head}\nTo: body@x`, `\ufeff${head}\nTo: body@x`]) {
      for (const raw of [source, new Blob([source]), streamOf(...source)]) {
        const prepared = await prepareMessage({ raw })
        expect(prepared.envelope).toEqual({ from: 'shop@x', to: ['jo@x', 'b@y', 'c@z'] })
        expect([prepared.messageId, prepared.replayable]).toEqual(['<id@x>', true])
        const { content, size, eightBit } = await prepared.render({ eightBit: false })
        const expected = bytes(`${head}\nTo: body@x\n`.replaceAll('\n', '\r\n'))
        expect([concat(await chunksOf(content)), size, eightBit]).toEqual([expected, expected.length, false])
      }
    }
  })

  test('takes its envelope from the fields beside it, and then its own addresses need not be valid', async () => {
    const raw = 'From: ???\nTo: ???\n\n'
    for (const message of [
      { raw, envelope },
      { raw, ...envelope },
    ]) {
      const prepared = await prepareMessage(message)
      expect([prepared.envelope, prepared.messageId]).toEqual([{ from: 'a@x', to: ['b@x'] }, undefined])
    }
  })

  test('says whether it needs 8BITMIME and SMTPUTF8', async () => {
    expect([(await sent('A: b\n\né')).eightBit, (await sent('A: b\n\ne', true)).eightBit]).toEqual([true, false])
    const needsUtf8 = async (raw) => (await prepareMessage({ raw, envelope })).needsUtf8
    expect([await needsUtf8('Cc: Jo <é@x>\n\n'), await needsUtf8('Cc: Zoë <e@x>\n\né@x')]).toEqual([true, false])
  })

  test('is refused when something would be lost, shown or guessed', async () => {
    for (const [message, pattern] of [
      [{ raw: head, subject: 'a' }, /"subject" would be lost/],
      [{ raw: `${head}Bcc: hidden@x\n\n` }, /Bcc/],
      [{ raw: 'To: a@x\n\n' }, /no From/],
      [{ raw: 'From: a@x\n\n' }, /no recipient/],
      [{ raw: '', envelope }, /empty/],
      [{ raw: Uint8Array.of(0xff, 0xfe, 70, 0), envelope }, /UTF-16/],
      [{ raw: { path: 'a.eml' }, envelope }, /never read/],
    ]) {
      await fails(prepareMessage(message), 'INVALID_ARGUMENT', pattern)
    }
  })

  test('has a header of at most 1 MiB', async () => {
    const rawOf = (length) => ({ envelope, raw: `A: ${'x'.repeat(length - 5)}\n\nbody` })
    expect((await prepareMessage(rawOf(1024 * 1024))).envelope.from).toBe('a@x')
    await fails(prepareMessage(rawOf(1024 * 1024 + 1)), 'LIMIT', /1048576/)
  })

  test('keeps a line of over 998 bytes, and a NUL', async () => {
    const raw = `A: b\r\n\r\n${'x'.repeat(999)}\r\n\0\r\n`
    expect(await written({ raw })).toBe(raw)
  })
})
