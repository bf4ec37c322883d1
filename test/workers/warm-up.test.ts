import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { closing } from '../launch/closing.ts'
import { buildWorker } from '../launch/mail-worker.ts'
import { startWorker } from '../launch/miniflare.ts'
import { pki } from '../peers/certificates.ts'
import { scratchFolder } from '../peers/loopback.ts'

test.each([[[]], [['webcrypto_modern_algorithms']]])(
  'with the flags %j every rehearsal runs to its end at the top level of a Worker',
  async (compatibilityFlags) => {
    const { ca, client: identity } = await pki('RSA-2048')
    const { text } = await buildWorker(`
      import { fetchScript } from './src/core/http/client/rehearsal.ts'
      import { mailScript } from './src/core/smtp/rehearsal.ts'
      import { echoScript } from './src/core/runtime/echo.ts'
      import { rehearse } from './src/core/runtime/warm-up.ts'
      import { httpRuntime } from './src/runtime/http-workers.ts'
      import { runtime } from './src/runtime/workers.ts'
      import { warmUp } from './src/tls.ts'
      import { asWorkersSocket } from './src/transports/workers/rehearsal.ts'
      const problems = []
      addEventListener('unhandledrejection', ({ reason }) => problems.push(String(reason)))
      const globals = () => [Date, Date.now, setTimeout, crypto.getRandomValues, crypto.subtle.generateKey]
      const before = globals()
      for (const script of [echoScript, mailScript, fetchScript({ http: httpRuntime })])
        await rehearse(runtime, script, asWorkersSocket)
      await warmUp(${JSON.stringify({ ca, identity })})
      const untouched = globals().every((value, index) => value === before[index])
      export default { fetch: () => Response.json({ problems, untouched }) }`)
    const folder = await closing(scratchFolder({ 'worker.js': text }))
    const worker = await closing(startWorker(join(folder.path, 'worker.js'), { compatibilityFlags }))
    expect(await (await worker.fetch()).json()).toEqual({ problems: [], untouched: true })
  },
)

test('it warms up at the top level, and not inside a request', async () => {
  const { text } = await buildWorker(`
    import { warmUp } from './src/smtp.ts'
    let keys = 0
    const { generateKey } = crypto.subtle
    crypto.subtle.generateKey = (...args) => (keys++, generateKey.apply(crypto.subtle, args))
    const makesKeys = async () => {
      const before = keys
      await warmUp()
      return keys > before
    }
    const atStart = await makesKeys()
    export default { fetch: async () => Response.json({ atStart, inRequest: await makesKeys() }) }`)
  const folder = await closing(scratchFolder({ 'worker.js': text }))
  const worker = await closing(startWorker(join(folder.path, 'worker.js')))
  expect(await (await worker.fetch()).json()).toEqual({ atStart: true, inRequest: false })
})

test('a Worker that does not call warmUp has none of it', async () => {
  const marks = /warm-up\.invalid|options of warmUp|Warming up/g
  const calling = await buildWorker("import { warmUp } from './src/smtp.ts'\nawait warmUp()")
  expect(new Set(calling.text.match(marks)).size).toBe(3)
  const sending = await buildWorker("export { send } from './src/smtp.ts'")
  expect(sending.text.match(marks)).toBe(null)
})

test('only the rehearsal has a stand-in for randomness to give', () => {
  const giving = /function standInForRandom|standInForRandom(:| =) (?!runtime\.standInForRandom)/
  const files = globSync('src/**/*.ts').filter((file) => giving.test(readFileSync(file, 'utf8')))
  expect(files.map((file) => file.replaceAll('\\', '/'))).toEqual(['src/core/runtime/warm-up.ts'])
})
