import { AnywireError } from '../errors.ts'
import { checkBytes } from '../options.ts'
import { Fifo } from './fifo.ts'
import { Closeable, closedError, type Socket, writeClosedError } from './socket.ts'
import { Condition } from './waiting.ts'

/** A write waits while more than this is unread. */
const HIGH_WATER_MARK = 65_536

/** Two sockets joined in memory, with backpressure and half-close: what one writes, the other reads. */
export function socketPair(): [Socket & AsyncDisposable, Socket & AsyncDisposable] {
  const there = new Pipe()
  const back = new Pipe()
  return [new PairedSocket(back, there), new PairedSocket(there, back)]
}

class Pipe {
  readonly bytes = new Fifo()
  readonly changed = new Condition()
  writer: 'open' | 'ended' | 'aborted' = 'open'
  readerClosed = false
}

class PairedSocket extends Closeable implements Socket {
  readonly #incoming: Pipe
  readonly #outgoing: Pipe

  constructor(incoming: Pipe, outgoing: Pipe) {
    super()
    this.#incoming = incoming
    this.#outgoing = outgoing
  }

  async read(): Promise<Uint8Array | null> {
    const pipe = this.#incoming
    while (!pipe.readerClosed && pipe.bytes.length === 0 && pipe.writer === 'open') await pipe.changed.wait()
    if (pipe.readerClosed) throw closedError()
    if (pipe.bytes.length > 0) {
      pipe.changed.wakeAll()
      return pipe.bytes.readChunk()
    }
    if (pipe.writer === 'aborted') throw new AnywireError('CLOSED', 'The peer aborted the connection.')
    return null
  }

  async write(data: Uint8Array): Promise<void> {
    checkBytes(data, 'The data')
    const pipe = this.#outgoing
    this.#checkOpen()
    if (pipe.writer !== 'open') throw writeClosedError()
    pipe.bytes.write(new Uint8Array(data))
    pipe.changed.wakeAll()
    while (pipe.bytes.length > HIGH_WATER_MARK) {
      await pipe.changed.wait()
      if (pipe.bytes.length > HIGH_WATER_MARK) this.#checkOpen()
    }
  }

  async closeWrite(): Promise<void> {
    if (this.#incoming.readerClosed) throw closedError()
    this.#endWriting('ended')
  }

  async close(): Promise<void> {
    this.#incoming.readerClosed = true
    this.#incoming.changed.wakeAll()
    this.#endWriting('ended')
  }

  abort(): Promise<void> {
    this.#endWriting('aborted')
    return this.close()
  }

  #endWriting(how: 'ended' | 'aborted'): void {
    if (this.#outgoing.writer === 'open') this.#outgoing.writer = how
    this.#outgoing.changed.wakeAll()
  }

  #checkOpen(): void {
    if (this.#incoming.readerClosed) throw closedError()
    if (this.#outgoing.readerClosed) throw new AnywireError('CLOSED', 'The peer closed the connection.')
  }
}
