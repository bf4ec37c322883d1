// The CPU time of a STARTTLS send and of an HTTPS fetch in workerd, fresh and warm, and the mail Worker's size.
import { join } from 'node:path'
import { setup as buildPackage } from '../test/package/build.ts'
import { scratchFolder } from '../test/peers/loopback.ts'
import { letter, login } from './rows.ts'
import { startHttpsServer, startMailServer } from './servers.ts'
import { cpuTime, median, spent } from './workerd-cpu-time.ts'

const ROUNDS = 7
/** A send takes the server over 100 ms, so only in these rounds do Workers go on until they are warm. */
const WARM_ROUNDS = 3
const REQUESTS = 60
const WARM_FROM = 40

// What a first request costs depends on the build, not on the source alone.
buildPackage()
const mail = await startMailServer()
const https = await startHttpsServer()
const { ca } = mail
const trusted = await scratchFolder({ 'ca.pem': ca })
// Miniflare reads this when it is imported, and gives the CA to workerd's own TLS.
process.env.NODE_EXTRA_CA_CERTS = join(trusted.path, 'ca.pem')
const { startWorker } = await import('../test/launch/miniflare.ts')
const { buildMailWorker, buildWorker } = await import('../test/launch/mail-worker.ts')

/** A Worker whose `work` says whether it succeeded. A request that does not ask for it does nothing. */
const worker = (top, work) => `
  const ca = ${JSON.stringify(ca)}
  ${top}
  export default {
    async fetch(request) {
      const { message } = await request.json()
      return Response.json(message ? ${work} : true)
    },
  }`

// Every connection has a full handshake, as those of the platform's TLS do.
const anywireSend = `(await send(message, {
  host: 'localhost', address: '127.0.0.1', port: ${mail.port}, ...${JSON.stringify(login)}, tls: { ca, sessions: false },
})).accepted.length === 1`
const anywireFetch = `(await (await fetch('https://localhost:${https.port}/', {
  address: '127.0.0.1', tls: { ca, sessions: false },
})).arrayBuffer()).byteLength === 1000`
const workerMailerSend = `await WorkerMailer.send({
  host: '127.0.0.1', port: ${mail.port}, credentials: ${JSON.stringify(login)}, authType: 'plain', logLevel: 4,
}, message).then(() => true)`

const sources = {
  warmedSend: worker(`import { send, warmUp } from './dist/smtp.js'\nawait warmUp({ ca })`, anywireSend),
  send: worker(`import { send } from './dist/smtp.js'`, anywireSend),
  workerMailer: worker(`import { WorkerMailer } from 'worker-mailer'`, workerMailerSend),
  warmedFetch: worker(`import { fetch, warmUp } from './dist/http.js'\nawait warmUp({ ca })`, anywireFetch),
  fetch: worker(`import { fetch } from './dist/http.js'`, anywireFetch),
}
const files = {}
for (const [name, source] of Object.entries(sources)) files[`${name}.js`] = (await buildWorker(source)).text
const folder = await scratchFolder(files)

async function measure(name, requests) {
  const { url, close } = await startWorker(join(folder.path, `${name}.js`))
  const startUp = spent()
  const repeat = async (count, body) => {
    const post = async () => {
      const answer = await (await fetch(url, { method: 'POST', body: JSON.stringify(body) })).text()
      if (answer !== 'true') throw new Error(`${name} failed: ${answer}`)
    }
    const costs = []
    while (costs.length < count) costs.push(await cpuTime(post))
    return costs
  }
  try {
    // What a request costs miniflare and the runtime when the Worker does nothing.
    const overhead = median(await repeat(9, {}))
    const costs = await repeat(requests, { message: letter })
    if (/send|mailer/i.test(name)) {
      const { count, text } = await mail.collect()
      if (count !== requests || text !== letter.text) throw new Error(`The mail of ${name} did not arrive whole`)
    }
    return { startUp, first: costs[0] - overhead, warm: median(costs.slice(WARM_FROM)) - overhead }
  } finally {
    await close()
  }
}

const rounds = []
while (rounds.length < ROUNDS) {
  const round = {}
  for (const name of Object.keys(sources)) {
    const goesOn = rounds.length < WARM_ROUNDS && name !== 'send' && name !== 'fetch'
    round[name] = await measure(name, goesOn ? REQUESTS : 1)
  }
  rounds.push(round)
}
mail.close()
https.close()
await folder.close()
await trusted.close()

const figure = (name, when) =>
  median(rounds.slice(0, when === 'warm' ? WARM_ROUNDS : ROUNDS).map((round) => round[name][when]))

function print(title, [name, when], against, [otherName, otherWhen]) {
  const [ours, theirs] = [figure(name, when), figure(otherName, otherWhen)]
  const shown = (milliseconds) => `${milliseconds.toFixed(1).padStart(6)} ms`
  console.log(
    `  ${title.padEnd(40)}${shown(ours)}   ${against.padEnd(15)}${shown(theirs)}   ${(ours / theirs).toFixed(2)}×`,
  )
}

console.log('\nworkerd: CPU time of one request')
print('first send, after warmUp()', ['warmedSend', 'first'], 'worker-mailer', ['workerMailer', 'first'])
print('first send, without warmUp()', ['send', 'first'], 'worker-mailer', ['workerMailer', 'first'])
print('warm send', ['warmedSend', 'warm'], 'worker-mailer', ['workerMailer', 'warm'])
print('first 1 kB HTTPS fetch, after warmUp()', ['warmedFetch', 'first'], 'the same, warm', ['warmedFetch', 'warm'])
print('first fetch, without warmUp()', ['fetch', 'first'], 'the same, warm', ['warmedFetch', 'warm'])
const added = (name, plain) => median(rounds.map((round) => round[name].startUp - round[plain].startUp)).toFixed(0)
console.log(
  `  warmUp() adds ${added('warmedSend', 'send')} ms to start-up for mail, and ${added('warmedFetch', 'fetch')} ms for HTTP`,
)
const { gzipped } = await buildMailWorker()
console.log(`\nworkerd: a Worker that imports send is ${(gzipped / 1000).toFixed(1)} kB, minified and gzipped`)
process.exit()
