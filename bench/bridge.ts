// Chromium through the bridge, beside the last release. Each client also meets the other's bridge server.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { bundle, root } from '../test/launch/bundle.ts'
import { browserConditions, launchChromium, servePage, unwatchedPage } from '../test/launch/chromium.ts'
import { buildRelease } from '../test/package/release.ts'
import { report, startByteServer } from './servers.ts'
import { median } from './workerd-cpu-time.ts'

const ROUNDS = 9
const BULK = 16_000_000

await using cleanup = new AsyncDisposableStack()
const closing = (resource) => cleanup.adopt(resource, () => resource.close())

const release = closing(buildRelease())
const entries = {
  today: (name) => join(root, `src/${name}.ts`),
  released: (name) => join(release.path, `dist/${name}.js`),
}
const imports = Object.entries(entries).flatMap(([version, entry]) =>
  ['tls', 'bridge'].map((name) => `import * as ${version}_${name} from ${JSON.stringify(entry(name))}`),
)
const source = `${imports.join('\n')}
import { concat } from ${JSON.stringify(entries.today('core/io/bytes'))}
import { bytes, expectSameBytes, pattern } from ${JSON.stringify(join(root, 'test/suite/data.ts'))}
const clients = { today: { ...today_tls, ...today_bridge }, released: { ...released_tls, ...released_bridge } }
const expected = pattern(${BULK})
const transfers = {
  async download(socket) {
    const chunks = []
    await socket.write(bytes('get ${BULK}\\n'))
    for (let received = 0; received < ${BULK}; received += chunks.at(-1).length) chunks.push(await socket.read())
    return () => expectSameBytes(concat(chunks), expected)
  },
  async upload(socket) {
    await socket.write(bytes('put ${BULK}\\n'))
    await socket.read()
    await socket.write(expected)
    const verdict = await socket.read()
    return () => expectSameBytes(verdict, bytes('y'))
  },
}
globalThis.measure = async ({ direction, client, url, port, ca }) => {
  const { connect, bridge } = clients[client]
  const socket = await connect({ host: 'localhost', address: '127.0.0.1', port, ca, transport: bridge(url) })
  const started = performance.now()
  const check = await transfers[direction](socket)
  const milliseconds = performance.now() - started
  await socket.close()
  check()
  return ${BULK} / 1000 / milliseconds
}`

const { origin } = closing(await servePage(closing(await bundle(source, browserConditions)).path))
const { port, ca } = closing(await startByteServer())
const urls = {}
for (const [version, entry] of Object.entries(entries)) {
  // Each in its own process, or one server's garbage would be collected in the other's time.
  const program = `const { serveBridge } = await import(${JSON.stringify(pathToFileURL(entry('bridge-server')))})
process.on('disconnect', () => process.exit())
process.send((await serveBridge(${JSON.stringify({ allow: [`127.0.0.1:${port}`], origins: [origin] })})).url)`
  const stdio = ['ignore', 'inherit', 'inherit', 'ipc']
  const child = spawn(process.execPath, ['--input-type=module', '-e', program], { stdio })
  cleanup.defer(() => child.disconnect())
  urls[version] = (await once(child, 'message'))[0]
}
const page = await unwatchedPage(closing(await launchChromium()))
await page.goto(origin)
await page.evaluate("import('/bundle.js').then(() => {})")

const contenders = [
  { name: 'anywire', client: 'today', url: urls.today },
  { name: 'the release', client: 'released', url: urls.released },
  { name: "the release's bridge server", client: 'today', url: urls.released },
  { name: "the release's client", client: 'released', url: urls.today },
]
const rows = ['download', 'upload'].map((direction) => ({ direction, rates: contenders.map(() => []) }))
for (let round = 0; round <= ROUNDS; round++) {
  for (const { direction, rates } of rows) {
    for (const [index, { client, url }] of contenders.entries()) {
      rates[index].push(await page.evaluate(`measure(${JSON.stringify({ direction, client, url, port, ca })})`))
    }
  }
}
for (const { direction, rates } of rows) {
  // The first round only warms up.
  const medians = contenders.map(({ name }, index) => [name, median(rates[index].slice(1))])
  report('chromium', `16 MB ${direction} through the bridge`, 'MB/s', Object.fromEntries(medians))
}
