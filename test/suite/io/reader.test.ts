import fc from 'fast-check'
import { Reader, socketPair, Writer } from '../../../src/index.ts'
import { bytes, expectSameBytes, inChunks, pattern, sourceOf, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'

const readerOf = (...chunks) => new Reader(sourceOf(...chunks))

describe('Reader', () => {
  test('never takes an empty chunk for the end', async () => {
    const reader = readerOf('', 'abc', '', '', 'd')
    expect([text(await reader.read(2)), text(await reader.read()), text(await reader.read())]).toEqual(['ab', 'c', 'd'])
    expect(await reader.read()).toBeNull()
  })

  test('peeks across chunks without consuming, and gives fewer only at the end', async () => {
    const reader = readerOf('ab', 'cd')
    expect([text(await reader.peek(3)), text(await reader.peek(9)), reader.buffered]).toEqual(['abc', 'abcd', 4])
  })

  test('reads an exact count, and consumes nothing if the source ends first', async () => {
    const reader = readerOf('ab', 'cde')
    expect(text(await reader.readExactly(3))).toBe('abc')
    expect(await reader.readExactly(0)).toHaveLength(0)
    await fails(reader.readExactly(3), 'CLOSED', /2 of 3 bytes/)
    expect(text(await reader.readToEnd())).toBe('de')
  })

  test('finds a delimiter where String.indexOf does, at any chunk size and limit, and loses nothing', async () => {
    const word = (minLength, maxLength) => fc.string({ unit: fc.constantFrom('a', 'b'), minLength, maxLength })
    const check = async (input, delimiter, size, limit) => {
      const reader = new Reader(inChunks(input, size))
      const outcome = await reader.readUntil(delimiter, limit).then(
        (item) => item && text(item),
        (error) => error.code,
      )
      const index = input.indexOf(delimiter)
      const found = index >= 0 && index <= limit
      const failure = input.length >= limit + delimiter.length ? 'LIMIT' : 'CLOSED'
      expect(outcome).toBe(found ? input.slice(0, index) : input === '' ? null : failure)
      expect(text(await reader.readToEnd())).toBe(found ? input.slice(index + delimiter.length) : input)
    }
    const property = fc.asyncProperty(word(0, 24), word(1, 5), fc.integer({ min: 1, max: 8 }), fc.nat(24), check)
    await fc.assert(property, { seed: 1, numRuns: 1000 })
  })

  test('reads lines ended by LF or CRLF, with characters split between chunks', async () => {
    const reader = new Reader(inChunks('é😀\r\n\nbare\rcr\ncut', 1))
    expect([await reader.readLine(), await reader.readLine(), await reader.readLine()]).toEqual(['é😀', '', 'bare\rcr'])
    await fails(reader.readLine(), 'CLOSED', /3 bytes with no delimiter/)
  })

  test('takes a line of 64 KiB by default, and stops reading an endless one', async () => {
    expect(await readerOf(`${'x'.repeat(65_536)}\n`).readLine()).toHaveLength(65_536)
    await fails(readerOf(`${'x'.repeat(65_537)}\n`).readLine(), 'LIMIT', /65536/)
    await fails(new Reader({ read: async () => new Uint8Array(1000) }).readLine(), 'LIMIT')
  })

  test('reads to the end at the limit, and fails past it', async () => {
    expect(text(await readerOf('ab', 'cd').readToEnd(4))).toBe('abcd')
    await fails(readerOf('ab', 'cd').readToEnd(3), 'LIMIT', /3 bytes/)
  })

  test('discards a count or everything, and says how much there was', async () => {
    const reader = readerOf('abc', 'def', 'gh')
    expect([await reader.discard(4), text(await reader.read(1)), await reader.discard()]).toEqual([4, 'e', 3])
  })

  test('gives a view that stops at its length, and fails if the source is shorter', async () => {
    const reader = readerOf('ab', 'cdef')
    expect(text(await reader.take(3).readToEnd())).toBe('abc')
    expect(text(await reader.peek(3))).toBe('def')
    await fails(reader.take(4).readToEnd(), 'CLOSED', /3 of 4 bytes/)
  })

  test('pumps into a Writer, and leaves the flush to the caller', async () => {
    const [near, far] = socketPair()
    const writer = new Writer(near)
    expect([await readerOf('ab', 'c').pump(writer), writer.buffered]).toEqual([3, 3])
    await writer.flush()
    expect(text(await far.read())).toBe('abc')
  })

  test('takes bytes back, hands over what is unread, and can be iterated', async () => {
    const reader = readerOf('one\ntwo', 'three', 'four')
    await reader.readLine()
    reader.unget(bytes('>'))
    expect(text(reader.release())).toBe('>two')
    const rest = []
    for await (const chunk of reader) rest.push(text(chunk))
    expect(rest).toEqual(['three', 'four'])
  })

  test('does not keep a trickle as one object for each byte', async () => {
    const data = pattern(5000)
    const reader = new Reader(inChunks(data, 1))
    await fails(reader.readToEnd(4000), 'LIMIT')
    const first = await reader.read()
    expect(first.length).toBeGreaterThan(3000)
    expectSameBytes(await reader.readToEnd(), data.subarray(first.length))
  })

  test('refuses a second call while one is waiting, which then goes on unharmed', async () => {
    const [near, far] = socketPair()
    const reader = new Reader(near)
    const line = reader.readLine()
    await fails(reader.read(), 'INVALID_ARGUMENT', /already waiting/)
    await far.write(bytes('ok\n'))
    expect(await line).toBe('ok')
  })

  test('refuses a wrong source, delimiter or count', async () => {
    await fails(() => new Reader(new ReadableStream()), 'INVALID_ARGUMENT', /fromStreams/)
    await fails(readerOf('a').pump(new WritableStream()), 'INVALID_ARGUMENT', /write\(\)/)
    for (const delimiter of ['', 10, undefined]) await fails(readerOf('a').readUntil(delimiter), 'INVALID_ARGUMENT')
    for (const count of [-1, 1.5, '2', Number.NaN]) await fails(readerOf('a').readExactly(count), 'INVALID_ARGUMENT')
  })
})
