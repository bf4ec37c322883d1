import { Writer } from '../../../src/index.ts'
import { sleep, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'

function recorder() {
  const writes = []
  return { writes, write: async (data) => void writes.push(text(data)) }
}

describe('Writer', () => {
  test('sends nothing until a flush, and then one write', async () => {
    const sink = recorder()
    const writer = new Writer(sink)
    const reused = Uint8Array.of(0x61)
    await writer.write(reused)
    await writer.write(reused.fill(0x62))
    await writer.write('é')
    expect([sink.writes, writer.buffered]).toEqual([[], 4])
    await writer.flush()
    await writer.flush()
    expect([sink.writes, writer.buffered]).toEqual([['abé'], 0])
  })

  test('sends by itself once the buffer is full, in call order', async () => {
    const sink = recorder()
    const writer = new Writer(sink, { bufferSize: 3 })
    await Promise.all([...['a', 'bc', 'defg', 'h'].map((part) => writer.write(part)), writer.flush()])
    expect(sink.writes).toEqual(['abc', 'defg', 'h'])
  })

  test('waits while the sink does', async () => {
    let take
    const taken = new Promise((resolve) => {
      take = resolve
    })
    const writer = new Writer({ write: () => taken }, { bufferSize: 2 })
    const writing = Promise.any([writer.write('ab'), writer.write('c')]).then(() => 'settled')
    expect(await Promise.race([writing, sleep(5)])).toBeUndefined()
    take()
    expect(await writing).toBe('settled')
  })

  test('after a failure, sends no more and fails the same way', async () => {
    const failure = new Error('broken')
    const sink = recorder()
    const writer = new Writer({ write: (data) => sink.write(data).then(() => Promise.reject(failure)) })
    await writer.write('a')
    await expect(writer.flush()).rejects.toBe(failure)
    await expect(writer.write('b')).rejects.toBe(failure)
    await expect(writer.flush()).rejects.toBe(failure)
    expect(sink.writes).toEqual(['a'])
  })

  test('refuses a wrong sink, size or value', async () => {
    await fails(() => new Writer(undefined), 'INVALID_ARGUMENT')
    await fails(() => new Writer(recorder(), { bufferSize: 0 }), 'INVALID_ARGUMENT')
    await fails(new Writer(recorder()).write(7), 'INVALID_ARGUMENT')
  })
})
