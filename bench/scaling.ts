// Memory, and how cost grows with size. Each measurement has a process of its own, and the servers stay in this one.
import { execFile } from 'node:child_process'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { ServerConnection } from '../src/http.ts'
import { Reader, socketPair } from '../src/index.ts'
import { send } from '../src/smtp.ts'
import * as tls from '../src/tls.ts'
import { bytes, inChunks, pattern } from '../test/suite/data.ts'

const MB = 1e6

async function liveBytes() {
  for (let round = 0; round < 3; round++) {
    gc()
    await sleep(20)
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** Runs `work`, and gives its time, how far the resident set grew past `start`, and the longest that the event loop was held. */
async function watched(start, work) {
  await liveBytes()
  let peak = start
  const sample = () => (peak = Math.max(peak, process.memoryUsage.rss()))
  const sampler = setInterval(sample, 2)
  const delay = monitorEventLoopDelay({ resolution: 1 })
  delay.enable()
  const started = performance.now()
  await work()
  const time = performance.now() - started
  clearInterval(sampler)
  // Work that does no I/O never gives the event loop a turn, so it has no figure.
  const pause = delay.count > 1 ? `, longest pause ${(delay.max / 1e6).toFixed(0)} ms` : ''
  return `${time.toFixed(0)} ms, resident +${((sample() - start) / MB).toFixed(0)} MB${pause}`
}

async function open({ port, ca }) {
  const socket = await tls.connect({ host: '127.0.0.1', port, ca, sessions: false, groups: ['x25519'] })
  await socket.write(bytes('get 1\n'))
  await socket.read()
  return socket
}

function trickling(socket) {
  const reader = new Reader(socket)
  return {
    read: () => reader.read(1),
    write: (data) => socket.write(data),
    closeWrite: () => socket.closeWrite(),
    close: () => socket.close(),
  }
}

async function mailStream({ port, ca }, size) {
  const piece = pattern(65_536)
  let left = size
  const content = new ReadableStream({
    pull(controller) {
      controller.enqueue(piece.subarray(0, left))
      left -= piece.length
      if (left <= 0) controller.close()
    },
  })
  await send(
    { from: 'a@example.com', to: 'b@example.org', attachments: [{ filename: 'data.bin', content }] },
    { host: '127.0.0.1', port, username: 'u', password: 'p', tls: { ca } },
  )
}

/** Work at a size and at ten times that, after a warm-up too small to grow the heap. */
const growing = (size, unit, work) => async (servers) => {
  await work(servers, size / 100)
  await liveBytes()
  const start = process.memoryUsage.rss()
  const lines = []
  for (const each of [size, size * 10])
    lines.push(`${each.toLocaleString('en')} ${unit}: ${await watched(start, () => work(servers, each))}`)
  return lines.join('\n    ')
}

const measurements = {
  async 'Memory for each idle TLS connection'({ byteServer }) {
    await (await open(byteServer)).close()
    const before = await liveBytes()
    const sockets = []
    while (sockets.length < 1000) sockets.push(await open(byteServer))
    const grown = (await liveBytes()) - before
    return `${(grown / sockets.length / 1000).toFixed(1)} kB`
  },
  async 'Live memory as TLS connections are opened and closed'({ byteServer }) {
    const figures = []
    for (let count = 1; count <= 10_000; count++) {
      await (await open(byteServer)).close()
      if (count === 1000 || count % 5000 === 0)
        figures.push(`${((await liveBytes()) / MB).toFixed(1)} MB after ${count}`)
    }
    return figures.join(', ')
  },
  'A streamed attachment over STARTTLS': growing(10 * MB, 'bytes', ({ mailServer }, size) =>
    mailStream(mailServer, size),
  ),
  'A TLS download': growing(16 * MB, 'bytes', async ({ byteServer }, size) => {
    const socket = await open(byteServer)
    for (let left = size; left > 0; left -= 16 * MB) {
      const length = Math.min(left, 16 * MB)
      await socket.write(bytes(`get ${length}\n`))
      await new Reader(socket).discard(length)
    }
    await socket.close()
  }),
  'TLS records that arrive one byte at a time': growing(
    100_000,
    'bytes',
    async ({ identity, byteServer: { ca } }, size) => {
      const [near, far] = socketPair()
      const [client, server] = await Promise.all([
        tls.client(trickling(near), { host: 'localhost', ca }),
        tls.server(far, { identity }),
      ])
      await Promise.all([server.write(new Uint8Array(size)), new Reader(client).discard(size)])
    },
  ),
  'A line that arrives one byte at a time': growing(100_000, 'bytes', (_, size) =>
    new Reader(inChunks(`${'a'.repeat(size)}\n`, 1)).readLine(size),
  ),
  '20 HTTP heads that arrive one byte at a time': growing(6000, 'bytes each', async (_, size) => {
    for (let count = 0; count < 20; count++) {
      const [near, far] = socketPair()
      await far.write(bytes(`GET / HTTP/1.1\r\nHost: a\r\nLong: ${'a'.repeat(size)}\r\n\r\n`))
      await new ServerConnection(trickling(near)).receiveHead()
    }
  }),
}

const [name, given] = process.argv.slice(2)
if (name) console.log(`  ${name}\n    ${await measurements[name](JSON.parse(given))}`)
else {
  const { startByteServer, startMailServer } = await import('./servers.ts')
  const { pki } = await import('../test/peers/certificates.ts')
  const servers = JSON.stringify({
    byteServer: await startByteServer(),
    mailServer: await startMailServer({ keep: false }),
    identity: (await pki()).server,
  })
  console.log('\nnode24: memory and growth')
  for (const each of Object.keys(measurements)) {
    process.stdout.write(
      (await promisify(execFile)(process.execPath, ['--expose-gc', import.meta.filename, each, servers])).stdout,
    )
  }
}
process.exit()
