// A node:tls server that tells each client what was negotiated, as a line of JSON, and then echoes.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'
import { pki } from './certificates.ts'
import { listenOnLoopback } from './loopback.ts'

/**
 * `options` are node:tls's. With `starttls` it first waits for a chunk, and answers "ready" in plain text. With
 * `truncate` it ends the TCP connection after its line, with no close_notify.
 */
export async function start({ starttls = false, truncate = false, ...options } = {}) {
  const secure = createTlsServer({ ...(await pki()).server, ...options })
  const wires = new Map()
  secure.on('secureConnection', (socket) => {
    const report = {
      version: socket.getProtocol(),
      cipherSuite: socket.getCipher().standardName,
      serverName: socket.servername,
      client: socket.getPeerCertificate()?.subject?.CN,
    }
    socket
      .on('error', () => {})
      .write(`${JSON.stringify(report)}\n`, () => truncate && wires.get(socket.remotePort).destroy())
    socket.pipe(socket)
  })
  return listenOnLoopback(
    createServer(async (wire) => {
      wires.set(wire.remotePort, wire)
      if (starttls) {
        await once(wire, 'data').catch(() => {})
        wire.write('ready\n')
      }
      secure.emit('connection', wire)
    }),
  )
}
