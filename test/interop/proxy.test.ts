import { createServer } from 'node:net'
import { join } from 'node:path'
import { createServer as createTlsServer } from 'node:tls'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { connect, Reader } from '../../src/index.ts'
import { proxy } from '../../src/proxy.ts'
import * as tls from '../../src/tls.ts'
import { closing } from '../launch/closing.ts'
import { pki } from '../peers/certificates.ts'
import { freePort, listenOnLoopback, scratchFolder, startProgram } from '../peers/loopback.ts'
import { refusing } from '../peers/tcp.ts'

const programs = {
  async tinyproxy(port) {
    const folder = await scratchFolder({ conf: `Port ${port}\nListen 127.0.0.1\nBasicAuth ada pass-word\n` })
    const program = await startProgram('tinyproxy', ['-d', '-c', join(folder.path, 'conf')], { port }).finally(
      folder.close,
    )
    return { ...program, scheme: 'http', password: 'pass-word' }
  },
  async microsocks(port) {
    const password = 'p@ss/wörd'
    const program = await startProgram(
      'microsocks',
      ['-i', '127.0.0.1', '-p', `${port}`, '-u', 'ada', '-P', password],
      { port },
    )
    return { ...program, scheme: 'socks5h', password }
  },
}

const started = async (starting) => (await closing(starting)).port

describe.each(Object.keys(programs))('proxy through %s', (name) => {
  let program
  beforeAll(async () => {
    program = await programs[name](await freePort())
  })
  afterAll(() => program?.close())
  const through = (login = `ada:${encodeURIComponent(program.password)}@`) =>
    proxy(`${program.scheme}://${login}127.0.0.1:${program.port}`)

  test('hears a server that speaks first', async () => {
    const port = await started(listenOnLoopback(createServer((socket) => socket.end('220 hello\r\n'))))
    await using socket = await connect({ host: '127.0.0.1', port, transport: through() })
    expect(await new Reader(socket).readLine()).toBe('220 hello')
  })

  test.each(['anywire', 'platform'])('carries a megabyte each way in TLS by the %s engine', async (engine) => {
    const { ca, server } = await pki()
    const port = await started(
      listenOnLoopback(createTlsServer(server, (socket) => socket.on('error', () => {}).pipe(socket))),
    )
    await using socket = await tls.connect({ host: '127.0.0.1', port, ca, engine, transport: through() })
    const data = Buffer.alloc(1_000_000, 'anywire')
    const [echoed] = await Promise.all([new Reader(socket).readExactly(data.length), socket.write(data)])
    expect(data.equals(echoed)).toBe(true)
  })

  test.each([
    ['ada:wrong@', /user name (and|or) password/],
    ['', /user:password@/],
  ])('explains the refusal of the login "%s"', async (login, message) => {
    const attempt = connect({ host: '127.0.0.1', port: await started(refusing()), transport: through(login) })
    await expect(attempt).rejects.toMatchObject({ code: 'CONNECT_FAILED', message: expect.stringMatching(message) })
  })

  test('reports a destination that refuses', async () => {
    const attempt = connect({ host: '127.0.0.1', port: await started(refusing()), transport: through() })
    await expect(attempt).rejects.toMatchObject({
      code: 'CONNECT_FAILED',
      message: expect.stringMatching(/It answered/),
    })
  })
})
