import fc from 'fast-check'
import { concat } from '../../../src/core/io/bytes.ts'
import { Fifo } from '../../../src/index.ts'
import { bytes, expectSameBytes, pattern, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'

describe('Fifo', () => {
  test('behaves like an array under any sequence of operations', () => {
    const step = fc.tuple(fc.constantFrom('write', 'unget', 'read', 'peek', 'discard'), fc.uint8Array({ maxLength: 9 }))
    const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
      const fifo = new Fifo()
      const model = []
      for (const [operation, data] of steps) {
        const result = fifo[operation](operation === 'write' || operation === 'unget' ? data : data.length)
        if (operation === 'write') model.push(...data)
        if (operation === 'unget') model.unshift(...data)
        if (operation === 'read') expect([...result]).toEqual(model.splice(0, data.length))
        if (operation === 'peek') expect([...result]).toEqual(model.slice(0, data.length))
        if (operation === 'discard') expect(result).toBe(model.splice(0, data.length).length)
        expect(fifo.length).toBe(model.length)
      }
    })
    fc.assert(property, { seed: 1 })
  })

  test('hands a whole chunk on without copying it', () => {
    const fifo = new Fifo()
    const chunk = bytes('whole')
    fifo.write(chunk)
    fifo.write(bytes('more'))
    expect(fifo.read(5)).toBe(chunk)
  })

  test('joins a trickle of tiny chunks, so that they take about their length in memory', () => {
    const fifo = new Fifo()
    const data = pattern(20_000)
    for (const byte of data) fifo.write(Uint8Array.of(byte))
    const chunks = []
    while (fifo.length > 0) chunks.push(fifo.readChunk())
    expect(chunks.length).toBeLessThan(400)
    expectSameBytes(concat(chunks), data)
  })

  test('with a capacity, fills to it and refuses more without changing', async () => {
    const fifo = new Fifo({ capacity: 4 })
    fifo.write(bytes('abcd'))
    await fails(() => fifo.write(bytes('e')), 'LIMIT', /capacity of 4/)
    await fails(() => fifo.unget(bytes('e')), 'LIMIT')
    expect(text(fifo.read())).toBe('abcd')
  })

  test('refuses a negative count, text and an unknown option', async () => {
    await fails(() => new Fifo().read(-1), 'INVALID_ARGUMENT')
    await fails(() => new Fifo().write('text'), 'INVALID_ARGUMENT')
    await fails(() => new Fifo({ Capacity: 1 }), 'INVALID_ARGUMENT', /Did you mean "capacity"/)
  })
})
