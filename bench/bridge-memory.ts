// Moves 500 MB through a bridge to a slow reader, each way, and prints the memory of the client and of the server.
// Usage: node bench/bridge-memory.ts [megabytes]. It exits with 1 unless memory stays flat.
import { fork } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { bridge } from '../src/bridge.ts'
import { serveBridge } from '../src/bridge-server.ts'
import { connect, listen } from '../src/index.ts'

const MB = 1_000_000
/** The reader stops this long before each tenth of the data, and briefly after each megabyte. */
const PAUSE = 500
const MOST_GROWTH = 16 * MB

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

if (process.argv[2] === 'server') await runServer()
else await runClient(Number(process.argv[2] ?? 500))

/** The bridge has a process to itself, and answers each message with its memory. */
async function runServer() {
  const server = await serveBridge({ allow: ['127.0.0.1:*'] })
  process.on('message', () => process.send(memory())).on('disconnect', () => server.close())
  process.send(server.url)
}

async function runClient(megabytes) {
  const child = fork(import.meta.filename, ['server'])
  const [url] = await once(child, 'message')
  const sample = async () => {
    child.send('memory')
    return { server: (await once(child, 'message'))[0], client: memory() }
  }
  await using listener = await listen({ port: 0 })
  await using transport = bridge(url)
  const rows = {}
  for (const direction of ['download', 'upload']) {
    await using near = await connect({ host: '127.0.0.1', port: listener.port, transport })
    await using far = await listener.accept()
    const [from, to] = direction === 'download' ? [far, near] : [near, far]
    const samples = [await sample()]
    const [sent, received] = await Promise.all([
      pour(from, megabytes),
      sip(to, megabytes, async () => samples.push(await sample())),
    ])
    if (sent !== received) throw new Error(`The ${direction} arrived changed`)
    for (const side of ['client', 'server'])
      rows[`${direction}, ${side}`] = summarize(samples.map((each) => each[side]))
  }
  child.disconnect()
  console.log(`${megabytes} MB each way, in MB. "Live" is heap and buffers after garbage collection.`)
  console.table(rows)
}

async function pour(socket, megabytes) {
  const hash = createHash('sha256')
  const block = randomBytes(MB)
  for (let index = 0; index < megabytes; index++) {
    block.writeUInt32BE(index)
    hash.update(block)
    await socket.write(block)
  }
  await socket.closeWrite()
  return hash.digest('hex')
}

async function sip(socket, megabytes, onPause) {
  const hash = createHash('sha256')
  let [total, nextNap, nextPause] = [0, 0, 0]
  for (let chunk = await socket.read(); chunk; chunk = await socket.read()) {
    hash.update(chunk)
    total += chunk.length
    if (total >= nextPause) {
      nextPause += (megabytes * MB) / 10
      await sleep(PAUSE)
      await onPause()
    } else if (total >= nextNap) {
      nextNap += MB
      await sleep(10)
    }
  }
  return hash.digest('hex')
}

function memory() {
  // Buffers are freed by the collection after the one that finds them dead.
  collectGarbage()
  collectGarbage()
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage()
  return { live: heapUsed + arrayBuffers, rss }
}

function summarize(samples) {
  const most = (key) => Math.max(...samples.map((sample) => sample[key]))
  const shown = (bytes) => Number((bytes / MB).toFixed(1))
  if (most('live') - samples[0].live > MOST_GROWTH) process.exitCode = 1
  return {
    'live before': shown(samples[0].live),
    'live at most': shown(most('live')),
    'resident before': shown(samples[0].rss),
    'resident at most': shown(most('rss')),
  }
}
