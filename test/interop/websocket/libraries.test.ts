import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { startProject } from '../../launch/worker-project.ts'
import { issue, pki } from '../../peers/certificates.ts'
import * as peers from './servers.ts'

let worker
const servers = {}

beforeAll(async () => {
  for (const [name, start] of Object.entries(peers)) servers[name] = await start()
  const source = await readFile(join(import.meta.dirname, 'libraries.ts'), 'utf8')
  worker = await startProject({ 'worker.ts': source }, { alias: { ws: 'anywire/compat/ws' } })
}, 180_000)

afterAll(() => Promise.all([worker, ...Object.values(servers)].map((each) => each?.close())))

const greetings = ['Hello, test client', 'Hola, test client']

test.each([
  ['graphql-ws', 'graphql', greetings],
  ['graphql-ws over the alias of ws', 'graphql', greetings],
  ['socket.io-client', 'socketIo', ['test client', [3, 2, 1]]],
  ['mqtt', 'mosquitto', ['a/b', 100_000]],
  ['mqtt over a Socket', 'mosquitto', ['a/b', 100_000]],
])(
  '%s works in a Worker with a client certificate, and fails with none or under a wrong CA',
  async (name, server, result) => {
    const { ca, client: identity } = await pki()
    const { url } = servers[server]
    const run = async (tls) =>
      (await worker.fetch('/', { method: 'POST', body: JSON.stringify({ name, url, tls }) })).json()
    expect(await run({ ca, identity })).toEqual({ result })
    expect(await run({ ca: (await issue({ ca: true })).cert, identity })).toEqual({ failure: 'CERT_UNTRUSTED' })
    expect(await run({ ca })).toEqual({ failure: expect.stringMatching(/^(TLS_ALERT|CLOSED)$/) })
  },
)
