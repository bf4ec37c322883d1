// The same scripts on node:tls and on anywire/compat/tls: events, their order, and what the peer sees.

import { execFile } from 'node:child_process'
import { constants, createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import nodeNet, { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { Duplex } from 'node:stream'
import { buffer, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { TLSSocket } from 'node:tls'
import { promisify } from 'node:util'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import ourNet from '../../../src/compat-net.ts'
import ours from '../../../src/compat-tls.ts'
import { pki } from '../../peers/certificates.ts'
import { freePort, scratchFolder } from '../../peers/loopback.ts'
import { record, startTcpServer, startTlsServer } from '../../peers/tls-stories.ts'
import { codeOf, compare, outcome, reach } from './compare.ts'

const OPENED = ['connect', 'ready', 'secureConnect']
const state = ({ connecting, pending, readyState, authorized, encrypted, secureConnecting, destroyed }) =>
  JSON.stringify({ connecting, pending, readyState, authorized, encrypted, secureConnecting, destroyed })

describe.each(['TLSv1.3', 'TLSv1.2'])('%s', (maxVersion) => {
  test('an exchange that the client ends', async () => {
    const to = await reach(startTlsServer({ maxVersion }))
    const log = await compare(async (tls) => {
      const socket = tls.connect(to)
      const { log, closed } = record(socket)
      const states = [state(socket)]
      for (const event of ['connect', 'secureConnect', 'close']) socket.on(event, () => states.push(state(socket)))
      socket.write('written before the handshake')
      socket.on('data', (data) => {
        log.push(`${data}`, socket.bytesRead, socket.bytesWritten, socket.remoteAddress, socket.remoteFamily)
        socket.end()
      })
      return [await closed, states]
    })
    expect(log[0].slice(-3)).toEqual(['finish', 'end', 'close false'])
  })

  test('the server ends first, and a later write is EPIPE', async () => {
    const to = await reach(startTlsServer({ maxVersion }, (socket) => socket.once('data', () => socket.end('bye'))))
    const run = (late) =>
      compare((tls) => {
        const socket = tls.connect(to, () => socket.write('hi')).resume()
        const { log, closed } = record(socket)
        if (late) socket.on('finish', () => socket.write('late', (error) => log.push(error.code)))
        return closed
      })
    expect(await run(false)).toEqual([...OPENED, 'end', 'finish', 'close false'])
    expect(await run(true)).toContain('error EPIPE')
  })

  test('with allowHalfOpen the client writes on after the end', async () => {
    let heard
    const serve = (socket) => socket.once('data', () => text(socket.end()).then(heard))
    const to = await reach(startTlsServer({ maxVersion, allowHalfOpen: true }, serve))
    const result = await compare(async (tls) => {
      const received = new Promise((resolve) => (heard = resolve))
      const socket = tls.connect({ ...to, allowHalfOpen: true }, () => socket.write('hi')).resume()
      const { log, closed } = record(socket)
      socket.on('end', () => setImmediate(() => log.push(socket.readyState) && socket.end('still here')))
      return [await closed, await received]
    })
    expect(result).toEqual([[...OPENED, 'end', 'writeOnly', 'finish', 'close false'], 'still here'])
  })

  test('the client reads on after its own end', async () => {
    const serve = (socket) => socket.resume().on('end', () => socket.end('the answer'))
    const to = await reach(startTlsServer({ maxVersion, allowHalfOpen: true }, serve))
    const result = await compare(async (tls) => {
      const socket = tls.connect(to, () => socket.end('the question'))
      const { log, closed } = record(socket)
      return socket.on('data', (data) => log.push(`${data}`, socket.readyState)) && closed
    })
    expect(result).toContain('the answer')
  })

  test.each([
    ['a reset', (tcp) => tcp.resetAndDestroy(), ['error ECONNRESET', 'close true']],
    ['an end without close_notify', (tcp) => tcp.destroy(), ['end', 'finish', 'close false']],
  ])('%s', async (_, hangUp, expected) => {
    const to = await reach(startTlsServer({ maxVersion }, (socket, tcp) => socket.on('data', () => hangUp(tcp))))
    const log = await compare((tls) => {
      const socket = tls.connect(to, () => socket.write('hi'))
      return record(socket).closed
    })
    expect(log).toEqual([...OPENED, ...expected])
  })
})

test.each([
  ['hangs up', (tcp) => tcp.end(), 'error ECONNRESET'],
  ['resets', (tcp) => tcp.resetAndDestroy(), 'error ECONNRESET'],
  ['speaks plain text', (tcp) => tcp.write('220 mail.example.test ready\r\n'), 'error ERR_SSL_WRONG_VERSION_NUMBER'],
])('a server that %s in the handshake', async (_, answer, error) => {
  const to = await reach(startTcpServer((tcp) => tcp.once('data', () => answer(tcp))))
  expect(await compare((tls) => record(tls.connect(to)).closed)).toContain(error)
})

test('a closed port', async () => {
  const to = { host: '127.0.0.1', port: await freePort() }
  for (const pick of [(tls) => tls, (_, net) => net]) {
    const log = await compare(async (...modules) => {
      const socket = pick(...modules).connect(to)
      const { log, closed } = record(socket)
      return socket.on('error', ({ syscall, address, port }) => log.push({ syscall, address, port })) && closed
    })
    expect(log[0]).toBe('error ECONNREFUSED')
  }
})

describe.each([
  ['quietly', undefined],
  ['with an error', new Error('enough')],
])('destroy %s', (_, error) => {
  test.each(['at once', 'connect', 'secureConnect', 'data', 'finish', 'end'])('%s', async (moment) => {
    const to = await reach(startTlsServer())
    const log = await compare(async (tls) => {
      const socket = tls.connect(to, () => socket.write('hi')).on('data', () => moment === 'data' || socket.end())
      const { log, closed } = record(socket)
      const destroy = () => log.push(state(socket.destroy(error)), socket.getPeerCertificate(), socket.getProtocol())
      if (moment === 'at once') destroy()
      else socket.once(moment, destroy)
      await closed
      return [log, await new Promise((resolve) => socket.destroy().write('late', (failure) => resolve(failure.code)))]
    })
    expect(log[0].at(-1)).toBe(`close ${Boolean(error)}`)
  })

  test('in a stalled handshake closes the connection', async () => {
    let onHello
    const to = await reach(startTcpServer((tcp) => tcp.once('data', () => onHello(tcp))))
    await compare(async (tls) => {
      const socket = tls.connect(to)
      const { closed } = record(socket)
      const tcp = await new Promise((resolve) => (onHello = resolve))
      socket.destroy(error)
      await once(tcp, 'end')
      return closed
    })
  })
})

test('what is written just before destroy still arrives', async () => {
  let heard
  const to = await reach(startTlsServer({}, (socket) => socket.on('data', (data) => heard(`${data}`)).write('ready')))
  const received = await compare((tls) => {
    const socket = tls.connect(to).once('data', () => socket.write('QUIT') && socket.destroy())
    return new Promise((resolve) => (heard = resolve))
  })
  expect(received).toBe('QUIT')
})

test('a write that never left is told so', async () => {
  const to = await reach(startTlsServer())
  const code = await compare(
    (tls) =>
      new Promise((resolve) => {
        const socket = tls.connect(to).on('error', () => {})
        socket.write('hi', (error) => resolve(error?.code))
        socket.destroy()
      }),
  )
  expect(code).toBe('ERR_SOCKET_CLOSED_BEFORE_CONNECTION')
})

test('a signal destroys the socket', async () => {
  const to = await reach(startTlsServer())
  const log = await compare((tls) => {
    const controller = new AbortController()
    return record(tls.connect({ ...to, signal: controller.signal }, () => controller.abort())).closed
  })
  expect(log).toContain('error ABORT_ERR')
})

test('a signal that is already aborted gives an AbortError, and then a close', async () => {
  const to = await reach(startTlsServer())
  const signal = AbortSignal.abort()
  for (const open of [
    (tls) => tls.connect({ ...to, signal }),
    (_, net) => net.connect({ ...to, signal }),
    (tls, net) => tls.connect({ ...to, signal, socket: net.connect(to).on('error', () => {}) }),
  ]) {
    const log = await record(open(ours, ourNet)).closed
    expect(log).toEqual(['error ABORT_ERR', 'close true'])
  }
})

test('a hang-up in the handshake names the host and the port', async () => {
  const to = await reach(startTcpServer((tcp) => tcp.once('data', () => tcp.end())))
  const found = await compare(async (tls) => {
    const [{ code, host, port, path }] = await once(tls.connect(to), 'error')
    return { code, host, port, path }
  })
  expect(found).toEqual({ code: 'ECONNRESET', host: to.host, port: to.port, path: undefined })
})

test('arguments of the wrong kind', async () => {
  const to = await reach(startTlsServer())
  const mistakes = [
    { host: 1 },
    { port: true },
    { port: {} },
    { path: 1 },
    { host: 'localhost', lookup: 1 },
    { signal: {} },
  ]
  const codes = await compare((tls) =>
    mistakes.map((mistake) =>
      codeOf(() =>
        tls
          .connect({ ...to, ...mistake })
          .on('error', () => {})
          .destroy(),
      ),
    ),
  )
  expect(codes).toEqual(mistakes.map(() => 'ERR_INVALID_ARG_TYPE'))
})

test('options are copied when they are given', async () => {
  const { ca, client } = await pki()
  const serve = (socket) => socket.end(socket.getPeerCertificate().subject.CN)
  const { host, port } = await reach(startTlsServer({ ca, requestCert: true }, serve))
  const name = await compare((tls) => {
    const options = { host, port, ca: [Buffer.from(ca)], cert: Buffer.from(client.cert), key: Buffer.from(client.key) }
    const socket = tls.connect(options)
    for (const bytes of [options.ca.pop(), options.cert, options.key]) bytes.fill(0)
    return text(socket)
  })
  expect(name).toBe('test client')
})

describe('a front end that routes by SNI', () => {
  const lookup = (_name, _options, done) => done(null, '127.0.0.1', 4)
  const serve = (socket) => socket.end(`${socket.servername}`)

  test('gets the host on Workers, unless that is an address or servername is empty', async () => {
    const to = { ...(await reach(startTlsServer({}, serve))), lookup }
    const agent = vi.spyOn(navigator, 'userAgent', 'get').mockReturnValue('Cloudflare-Workers')
    const sockets = [{ host: 'localhost' }, {}, { host: 'localhost', servername: '' }].map((more) =>
      ours.connect({ ...to, ...more }),
    )
    agent.mockRestore()
    expect(await Promise.all(sockets.map(text))).toEqual(['localhost', 'false', 'false'])
  })

  test.each([
    ['hangs up', () => startTcpServer((tcp) => tcp.once('data', () => tcp.end()))],
    ['resets', () => startTcpServer((tcp) => tcp.once('data', () => tcp.resetAndDestroy()))],
    [
      'sends an alert',
      () => startTcpServer((tcp) => tcp.once('data', () => tcp.end(Uint8Array.of(21, 3, 3, 0, 2, 2, 112)))),
    ],
    ['shows another certificate', () => startTlsServer()],
  ])('elsewhere, when it %s, the error names servername', async (_, start) => {
    const to = { ...(await reach(start())), host: 'cache.example.test', lookup }
    const failure = async (more) => (await once(ours.connect({ ...to, ...more }), 'error'))[0].message
    expect(await failure({})).toMatch(/No server name \(SNI\) was sent.*`servername`/)
    expect(await failure({ servername: to.host })).not.toMatch(/No server name/)
  })
})

test('a timeout is an event, and leaves the socket open', async () => {
  const silent = await reach(startTcpServer(() => {}))
  const to = await reach(startTlsServer())
  const result = await compare(async (tls) => {
    const stalled = tls.connect({ ...silent, timeout: 20 })
    await once(stalled, 'timeout')
    const socket = tls.connect(to)
    await once(socket, 'secureConnect')
    const { closed } = record(socket.setTimeout(5).setTimeout(0))
    await sleep(30)
    socket.setTimeout(20, () => socket.setTimeout(0).end('after').resume())
    const codes = ['1', -1].map((value) => codeOf(() => socket.setTimeout(value)))
    return [stalled.destroyed, stalled.destroy().timeout, await closed, codes]
  })
  expect(result[2]).toEqual(['timeout', 'finish', 'end', 'close false'])
})

describe('backpressure', () => {
  const piece = randomBytes(1 << 20)
  const PIECES = 40
  const digestOf = async (source) => {
    const hash = createHash('md5')
    for await (const chunk of source) hash.update(chunk)
    return hash.digest('hex')
  }
  /** Writes piece by piece. `stalled` resolves once the writer has stood still for a while, with how far it got. */
  function pour(socket) {
    let sent = 0
    const next = () => (sent++ === PIECES ? socket.end() : socket.write(piece) || socket.once('drain', next))
    next()
    return async () => {
      for (let before = -1; before !== sent; await sleep(150)) before = sent
      return sent < PIECES
    }
  }

  test('a slow reader holds the server back, and loses nothing', async () => {
    let isStalled
    const to = await reach(startTlsServer({}, (socket) => (isStalled = pour(socket))))
    const result = await compare(async (tls) => {
      const socket = tls.connect(to)
      await once(socket, 'readable')
      return [await isStalled(), socket.readableLength < piece.length, await digestOf(socket)]
    })
    expect(result).toEqual([true, true, await digestOf(Array(PIECES).fill(piece))])
  })

  test('a slow server holds the writer back, and loses nothing', async () => {
    let accept
    const to = await reach(startTlsServer({}, (socket) => accept(socket)))
    const result = await compare(async (tls) => {
      const isStalled = pour(
        tls
          .connect(to)
          .on('error', () => {})
          .resume(),
      )
      const peer = await new Promise((resolve) => (accept = resolve))
      return [await isStalled(), await digestOf(peer)]
    })
    expect(result).toEqual([true, await digestOf(Array(PIECES).fill(piece))])
  })
})

test('every call form', async () => {
  const { ca, server: identity } = await pki()
  const { host, port } = await reach(startTlsServer({}, (socket) => socket.end()))
  const folder = await scratchFolder()
  const path = join(folder.path, 'tls.sock')
  const local = createServer((tcp) => new TLSSocket(tcp, { isServer: true, ...identity }).on('error', () => {}))
  await once(local.listen(path), 'listening')
  onTestFinished(() => local.close() && folder.close())
  const lookup = (_name, { all }, done) => (all ? done(null, [{ address: host, family: 4 }]) : done(null, host, 4))
  const forms = [
    [port, host, { ca }],
    [`${port}`, host, { ca }],
    [port, { ca, host }],
    [port, undefined, { ca, host }],
    [port, null, { ca, host }],
    [{ host, port }, { ca }],
    [port, host, Object.freeze({ ca, path: undefined })],
    [{ host, port: `${port}`, ca }],
    [{ port, ca, lookup }],
    [path, { ca }],
    [{ path, ca }],
  ]
  const results = await compare(async (tls) => [
    await Promise.all(
      forms.map(
        (form) =>
          new Promise((done) =>
            tls.connect(...form, function () {
              done(this.destroy().authorized)
            }),
          ),
      ),
    ),
    [{ host }, { host, port: 70_000 }, { host, port: 'smtp' }].map((bad) => codeOf(() => tls.connect(bad).destroy())),
  ])
  expect(results[0]).toEqual(forms.map(() => true))
})

describe('over a socket that is given', () => {
  /** Greets in plain text, and turns to TLS when told to. */
  const startStartTls = async (serve) => {
    const { server: identity } = await pki()
    return startTcpServer((tcp) => {
      tcp.write('220 ready')
      tcp.once('data', () => {
        tcp.write('220 go ahead')
        serve(
          new TLSSocket(tcp, { isServer: true, ...identity }).on('error', () => {}),
          tcp,
        )
      })
    })
  }
  const upgrade = async (tls, net, { host, port, ca }) => {
    const plain = net.connect(port, host)
    await once(plain, 'data')
    plain.write('STARTTLS')
    await once(plain, 'data')
    const overheard = []
    plain.on('data', () => overheard.push('data')).on('end', () => overheard.push('end'))
    return { plain, overheard, socket: tls.connect({ socket: plain, ca }) }
  }

  test('STARTTLS, after which the plain socket hears only of its close', async () => {
    const to = await reach(startStartTls((socket) => socket.pipe(socket)))
    const result = await compare(async (tls, net) => {
      const { plain, overheard, socket } = await upgrade(tls, net, to)
      const { closed } = record(socket.on('secureConnect', () => socket.end('secret')))
      return [await text(socket), await closed, overheard, plain.destroyed]
    })
    expect(result).toEqual(['secret', ['secureConnect', 'finish', 'end', 'close false'], [], true])
  })

  test.each([
    ['the plain one is destroyed', ({ plain }) => plain.destroy()],
    ['the secure one is destroyed', ({ socket }) => socket.destroy()],
    ['the server resets', ({ socket }) => socket.write('reset')],
  ])('both close when %s', async (_, act) => {
    const to = await reach(startStartTls((socket, tcp) => socket.on('data', () => tcp.resetAndDestroy())))
    await compare(async (tls, net) => {
      const both = await upgrade(tls, net, to)
      const { closed } = record(both.socket.on('secureConnect', () => act(both)))
      return [await closed, both.plain.destroyed]
    })
  })

  describe.each([
    ["Node's socket", () => nodeNet],
    ['a socket of the same library', (net) => net],
  ])('%s', (_, choose) => {
    test.each([
      ['has an encoding', (plain) => plain.setEncoding('utf8'), () => {}],
      ['gets an encoding later', () => {}, (plain) => plain.setEncoding('hex')],
      ['is paused', (plain) => plain.pause(), (plain) => plain.pause()],
      ["has a 'readable' listener", (plain) => plain.on('readable', () => {}), () => {}],
      ['loses its listeners', () => {}, (plain) => plain.removeAllListeners()],
    ])('that %s', async (_, before, after) => {
      const { host, port, ca } = await reach(startTlsServer())
      const payload = randomBytes(600_000)
      const result = await compare(async (tls, net) => {
        const plain = choose(net).connect(port, host)
        await once(plain, 'connect')
        before(plain)
        const socket = tls.connect({ socket: plain, ca })
        after(plain)
        await once(socket, 'secureConnect')
        const isSame = ['localAddress', 'localPort', 'localFamily'].map((name) => socket[name] === plain[name])
        return [isSame, payload.equals(await buffer(socket.end(payload)))]
      })
      expect(result).toEqual([[true, true, true], true])
    })

    test('that has lost its listeners still passes on a reset', async () => {
      const to = await reach(startStartTls((socket, tcp) => socket.on('data', () => tcp.resetAndDestroy())))
      const log = await compare(async (tls, net) => {
        const { plain, socket } = await upgrade(tls, choose(net), to)
        return record(socket.on('secureConnect', () => plain.removeAllListeners() && socket.write('reset'))).closed
      })
      expect(log).toEqual(['secureConnect', 'error ECONNRESET', 'close true'])
    })
  })

  test('a Duplex that is no socket must give bytes', async () => {
    const code = await compare((tls) => {
      const duplex = new Duplex({
        read() {},
        write: (_chunk, _, done) => done(null, duplex.push('text')),
        encoding: 'utf8',
      })
      return outcome(tls.connect({ socket: duplex }))
    })
    expect(code).toBe('ERR_STREAM_WRAP')
  })

  test('one that is still connecting', async () => {
    const { host, port, ca } = await reach(startTlsServer())
    const nowhere = await freePort()
    const results = await compare((tls, net) =>
      Promise.all([port, nowhere].map((each) => outcome(tls.connect({ socket: net.connect(each, host), ca })))),
    )
    expect(results).toEqual(['connected', 'ECONNREFUSED'])
  })

  test.each(['TLSv1.3', 'TLSv1.2'])('any Duplex, with one write for each flight of %s', async (maxVersion) => {
    const { host, port, ca } = await reach(startTlsServer())
    const result = await compare(async (tls) => {
      const tcp = connect(port, host)
      const sizes = []
      const write = (chunk, _, done) => sizes.push(chunk.length) && tcp.write(chunk, done)
      const duplex = new Duplex({ read() {}, write, destroy: (error, done) => tcp.destroy() && done(error) })
      tcp.on('data', (chunk) => duplex.push(chunk))
      const socket = tls.connect({ socket: duplex, ca, servername: '', maxVersion })
      await once(socket, 'secureConnect')
      const flights = sizes.length
      socket.write('hi')
      const [echo] = await once(socket, 'data')
      await once(socket.destroy(), 'close')
      return [`${echo}`, flights <= 2, duplex.destroyed]
    })
    expect(result).toEqual(['hi', true, true])
  })
})

test('setMaxSendFragment limits the records', async () => {
  const serve = (socket) => {
    const sizes = []
    socket.on('data', ({ length }) => sizes.push(length)).on('end', () => socket.end(`${sizes}`))
  }
  const to = await reach(startTlsServer({ allowHalfOpen: true }, serve))
  const result = await compare(async (tls) => {
    const socket = tls.connect(to)
    await once(socket, 'secureConnect')
    return [
      [511, 16_385, 1000].map((size) => socket.setMaxSendFragment(size)),
      await text(socket.end(Buffer.alloc(2500))),
    ]
  })
  expect(result).toEqual([[false, false, true], '1000,1000,500'])
})

test('net: an exchange, a half-close, a write too early, and isIP', async () => {
  const { host, port } = await reach(
    startTcpServer((tcp) => text(tcp.resume() && tcp.iterator({ destroyOnReturn: false })).then((got) => tcp.end(got))),
  )
  const texts = [
    '1.2.3.4',
    '1.2.3.04',
    '1.2.3',
    '::1',
    '[::1]',
    'fe80::1%eth0',
    '::ffff:1.2.3.4',
    '1::2::3',
    'db.test',
    '',
  ]
  const result = await compare(async (_, net) => {
    const socket = new net.Socket()
    const states = [state(socket)]
    const { closed } = record(socket.connect(port, host).setNoDelay().setKeepAlive().unref().ref().end('ping'))
    const early = await new Promise((resolve) => new net.Socket().on('error', resolve).write('x'))
    return [await text(socket), await closed, states, early.code, texts.map((each) => net.isIP(each))]
  })
  expect(result[0]).toBe('ping')
})

describe('renegotiation', () => {
  const renegotiating = (socket) => socket.once('data', () => socket.renegotiate({}, () => socket.end('again')))
  const greeting = (socket) => socket.once('secureConnect', () => socket.write('hi'))

  test('a TLS 1.2 server may renegotiate', async () => {
    const to = await reach(startTlsServer({ maxVersion: 'TLSv1.2' }, renegotiating))
    expect(await compare((tls) => text(greeting(tls.connect(to))))).toBe('again')
  })

  test('but not after disableRenegotiation', async () => {
    const socket = ours.connect(await reach(startTlsServer({ maxVersion: 'TLSv1.2' }, renegotiating)))
    socket.disableRenegotiation()
    await expect(text(greeting(socket))).rejects.toThrow(/disableRenegotiation/)
  })

  test('nor with SSL_OP_NO_RENEGOTIATION', async () => {
    const to = await reach(startTlsServer({ maxVersion: 'TLSv1.2' }, renegotiating))
    const options = { ...to, secureOptions: constants.SSL_OP_NO_RENEGOTIATION }
    const isAnswered = (socket) => text(greeting(socket)).then(Boolean, () => false)
    expect(await compare((tls) => isAnswered(tls.connect(options)))).toBe(false)
  })
})

test('unref lets the process end', async () => {
  const to = await reach(startTlsServer())
  const module = JSON.stringify(new URL('../../../src/compat-tls.ts', import.meta.url))
  const script = `const socket = (await import(${module})).connect(${JSON.stringify(to)}, () => console.log(socket.unref().setTimeout(1e6).authorized))`
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], {
    timeout: 50_000,
    env: {},
  })
  expect(stdout).toBe('true\n')
})
