// Runs worker.ts in workerd, against a node:tls server that demands a client certificate.
// From the repository's root, run: npx node examples/worker-client-certificate/start.ts
import { createServer } from 'node:tls'
import { fileURLToPath } from 'node:url'
import { bundle } from '../../test/launch/bundle.ts'
import { startWorker, workerConditions } from '../../test/launch/miniflare.ts'
import { pki } from '../../test/peers/certificates.ts'
import { listenOnLoopback } from '../../test/peers/loopback.ts'

await using cleanup = new AsyncDisposableStack()
const closing = (resource) => cleanup.adopt(resource, () => resource.close())

const { ca, server: identity, client } = await pki()
const greet = (socket) => socket.on('error', () => {}).end(`Hello, ${socket.getPeerCertificate().subject.CN}\n`)
const { port } = closing(await listenOnLoopback(createServer({ ...identity, ca, requestCert: true }, greet)))

const entry = JSON.stringify(fileURLToPath(new URL('worker.ts', import.meta.url)))
const code = closing(await bundle(`export { default } from ${entry}`, workerConditions))
const bindings = { HOST: '127.0.0.1', PORT: String(port), CA: ca, CLIENT_CERT: client.cert, CLIENT_KEY: client.key }
const worker = closing(await startWorker(code.path, { bindings }))

const response = await worker.fetch()
console.log(await response.text())
process.exitCode = response.ok ? 0 : 1
