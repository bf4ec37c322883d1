// The process that `hosts.node` starts. An error in the module ends it, and so fails the call.
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'

const loading = import(pathToFileURL(process.argv[2]).href)

async function liveMemory() {
  // Buffers are freed by the collection after the one that finds them dead, and finalizers run in between.
  for (let round = 0; round < 3; round++) await sleep(50).then(() => globalThis.gc())
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

process.on('disconnect', () => process.exit())
process.on('message', async ({ name, argument }) => {
  const module = await loading
  process.send({ value: await (name ? module[name](argument) : liveMemory()) })
})
