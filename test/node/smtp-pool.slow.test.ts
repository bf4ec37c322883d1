import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { listen } from '../../src/index.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { expectTruthfulPool, randomCuts } from '../suite/smtp/random-cuts.ts'
import { DIALECTS, scriptedServer } from '../suite/smtp/scripted-server.ts'

test.each(['with PIPELINING', 'with PIPELINING and CHUNKING'])(
  '5,000 messages over TCP with seeded random cuts, %s',
  async (dialect) => {
    const server = scriptedServer({ extensions: DIALECTS[dialect], script: randomCuts(2026) })
    const listener = await listen({ port: 0 })
    onTestFinished(() => listener.close())
    void (async () => {
      for await (const socket of listener) server.serve(socket)
    })()
    await expectTruthfulPool(
      server,
      { host: '127.0.0.1', port: listener.port, encryption: 'none', chunking: true },
      5000,
    )
  },
  180_000,
)

test('failed sends and an idle pool leave nothing that keeps a process alive, and print nothing', async () => {
  const inbox = await startInbox({ socketTimeout: 600_000 })
  onTestFinished(inbox.close)
  const program = `
    import { createPool, send } from ${JSON.stringify(new URL('../../src/smtp.ts', import.meta.url))}
    const config = ${JSON.stringify({ host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca }, timeout: 600_000 })}
    const message = { from: 'a@example.com', to: 'b@example.org', text: 'hi' }
    await send({ ...message, to: 'unknown@example.org' }, config).catch(() => {})
    await send(message, { ...config, tls: {} }).catch(() => {})
    const pool = createPool({ ...config, idleTimeout: 600_000 })
    const { signal } = new AbortController()
    await Promise.all(Array.from({ length: 30 }, () => pool.send(message, { signal })))
    await pool.send(message)`
  const output = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
    timeout: 50_000,
  })
  expect([output, inbox.messages().length]).toEqual([{ stdout: '', stderr: '' }, 31])
})
