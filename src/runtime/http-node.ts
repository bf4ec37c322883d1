// For Node and Bun. It uses node:zlib because DecompressionStream lacks its backpressure.

import process from 'node:process'
import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import { ignore } from '../core/errors.ts'
import type { Decompressor, HttpRuntime } from '../core/http/runtime.ts'
import { SocketAdapter } from '../core/io/socket-adapter.ts'
import { isOnWorkers } from '../transports/workers/on-workers.ts'
import { httpRuntime as workersRuntime } from './http-workers.ts'

const FACTORIES = {
  gzip: 'createGunzip',
  deflate: 'createInflate',
  'deflate-raw': 'createInflateRaw',
  brotli: 'createBrotliDecompress',
} as const

const nodeRuntime: HttpRuntime = {
  sharesSockets: true,
  prefersBrotli: true,
  createDecompressor: (format) => new ZlibDecompressor(zlib[FACTORIES[format]]({ chunkSize: 65_536 })),
  environment: (name) => process.env[name],
}

export const httpRuntime: HttpRuntime = /* @__PURE__ */ isOnWorkers() ? workersRuntime : nodeRuntime

class ZlibDecompressor extends SocketAdapter implements Decompressor {
  readonly sliceSize = 65_536
  readonly #stream: Transform & zlib.Zlib
  readonly #output: AsyncIterator<Buffer>

  constructor(stream: Transform & zlib.Zlib) {
    super()
    this.#stream = stream.on('error', ignore)
    this.#output = stream[Symbol.asyncIterator]()
  }

  get consumed(): number {
    return this.#stream.bytesWritten
  }

  protected async receive(): Promise<Uint8Array | null> {
    const { done, value } = await this.#output.next()
    return done ? null : new Uint8Array(value.buffer, value.byteOffset, value.length)
  }

  protected send(data: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => this.#stream.write(data, (error) => (error ? reject(error) : resolve())))
  }

  protected async endSending(): Promise<void> {
    this.#stream.end()
  }

  protected async release(): Promise<void> {
    this.#stream.destroy()
  }
}
