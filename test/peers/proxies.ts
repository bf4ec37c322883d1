// Small proxies that reach only loopback. test/interop has real ones.
import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createServer as createHttpsServer } from 'node:https'
import { connect, createServer } from 'node:net'
import { pki } from './certificates.ts'
import { listenOnLoopback } from './loopback.ts'
import { splice } from './tcp.ts'

/** Starts an 'http', 'https' or 'socks5' proxy. `requests` lists the `host:port` of each tunnel that it was asked for. */
export async function start(scheme) {
  const requests = []
  async function tunnel(client, host, port, opened, refused) {
    requests.push(`${host}:${port}`)
    if (host !== 'localhost' && host !== '127.0.0.1') return client.end(refused)
    const target = connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true })
    client.on('error', () => target.destroy())
    try {
      await once(target, 'connect')
    } catch {
      return client.end(refused)
    }
    client.write(opened)
    splice(client, target)
  }
  const server = await listenOnLoopback(scheme === 'socks5' ? socksServer(tunnel) : await httpServer(scheme, tunnel))
  return { ...server, url: `${scheme}://127.0.0.1:${server.port}`, requests: () => requests }
}

async function httpServer(scheme, tunnel) {
  const server = scheme === 'https' ? createHttpsServer((await pki()).server) : createHttpServer()
  return server.on('connect', ({ url }, client) => {
    const [host, port] = url.split(':')
    client.allowHalfOpen = true
    tunnel(client, host, Number(port), 'HTTP/1.1 200 OK\r\n\r\n', 'HTTP/1.1 502 Bad Gateway\r\n\r\n')
  })
}

function socksServer(tunnel) {
  const reply = (code) => Uint8Array.of(5, code, 0, 1, 0, 0, 0, 0, 0, 0)
  return createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    client.once('data', () => {
      client.write(Uint8Array.of(5, 0))
      client.once('data', (request) => {
        const host = request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join('.')
        tunnel(client.pause(), host, request.readUint16BE(request.length - 2), reply(0), reply(5))
      })
    })
  })
}
