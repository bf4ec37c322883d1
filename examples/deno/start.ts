// Runs main.ts in Deno, against a node:tls echo server under a CA that is made for this run.
// From the repository's root, run: npx node examples/deno/start.ts
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createServer } from 'node:tls'
import { bundle, root } from '../../test/launch/bundle.ts'
import { pki } from '../../test/peers/certificates.ts'
import { listenOnLoopback, scratchFolder } from '../../test/peers/loopback.ts'

await using cleanup = new AsyncDisposableStack()
const closing = (resource) => cleanup.adopt(resource, () => resource.close())

const { ca, server: identity } = await pki()
const echo = (socket) => socket.on('error', () => {}).pipe(socket)
const { port } = closing(await listenOnLoopback(createServer({ ...identity, ALPNProtocols: ['echo/1'] }, echo)))
const caFile = join(closing(await scratchFolder({ 'ca.pem': ca })).path, 'ca.pem')

// Bundling points "anywire" at this repository's source.
const code = closing(await bundle(`import ${JSON.stringify(join(root, 'examples/deno/main.ts'))}`, ['deno', 'node']))
const flags = ['--no-config', '--no-prompt', '--allow-net=127.0.0.1', `--allow-read=${caFile}`]
const deno = spawn(join(root, 'node_modules/.bin/deno'), ['run', ...flags, code.path, '127.0.0.1', `${port}`, caFile], {
  stdio: 'inherit',
  env: { ...process.env, DENO_NO_UPDATE_CHECK: '1' },
})
const [status] = await once(deno, 'exit')
process.exitCode = status ?? 1
