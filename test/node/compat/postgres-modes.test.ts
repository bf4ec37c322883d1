// How withTls combines `ssl` with a connection string, and how it treats scripted servers. It needs no database.

import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { TLSSocket } from 'node:tls'
import { Client, Pool } from 'pg'
import { describe, expect, test, vi } from 'vitest'
import { withTls } from '../../../src/compat-pg.ts'
import { withTls as withPostgresTls } from '../../../src/compat-postgres.ts'
import { closing } from '../../launch/closing.ts'
import { pki } from '../../peers/certificates.ts'
import { scratchFolder } from '../../peers/loopback.ts'
import { startTcpServer, startTlsServer } from '../../peers/tls-stories.ts'
import { outcome, reach } from './compare.ts'

describe('pg', () => {
  /** The options that pg would give to TLS. It does not connect. */
  const settled = (query, ssl) =>
    new Client(withTls({ connectionString: `postgres://ada@127.0.0.1/db?${query}`, ssl })).connection.ssl

  test("an option without a value does not put the public roots in place of the string's CA", async () => {
    const file = join((await closing(scratchFolder())).path, 'ca.pem')
    await writeFile(file, 'the CA')
    const query = `uselibpqcompat=true&sslmode=verify-ca&sslrootcert=${encodeURIComponent(file)}`
    for (const ca of [undefined, null, '']) expect(`${settled(query, { ca }).ca}`).toBe('the CA')
  })

  test('ssl: true is not turned off by the string', () => {
    expect(() => settled('sslmode=disable', true)).toThrow(/turns TLS off/)
    for (const query of [
      'sslmode=verify-full',
      'sslmode=no-verify',
      'ssl=no-verify',
      'uselibpqcompat=true&sslmode=require',
    ]) {
      expect(settled(query, true)).toEqual({ rejectUnauthorized: true })
    }
  })

  test.each(['ca', 'crl', 'secureContext', 'checkServerIdentity'])('%s is not passed over for no-verify', (name) => {
    expect(settled('sslmode=no-verify', { [name]: 'given' })).toMatchObject({
      [name]: 'given',
      rejectUnauthorized: true,
    })
  })

  test.each(['\n', '\r\n', '\r'])(
    'each list in an sslcrl file with the line end %j is passed on by itself',
    async (end) => {
      const lists = ['AAAA', 'BBBB'].map((body) => `-----BEGIN X509 CRL-----\n${body}\n-----END X509 CRL-----`)
      const { path } = await closing(scratchFolder({ crl: lists.join('\n').replaceAll('\n', end) }))
      expect(settled(`sslmode=verify-full&sslcrl=${encodeURIComponent(join(path, 'crl'))}`, undefined).crl).toEqual(
        lists,
      )
    },
  )

  test('verify-ca takes its CA from ssl, and needs one', () => {
    const ssl = settled('sslmode=verify-ca&uselibpqcompat=true', { ca: 'given' })
    expect([ssl.ca, ssl.rejectUnauthorized, ssl.checkServerIdentity()]).toEqual(['given', true, undefined])
    expect(() => settled('sslmode=verify-ca&uselibpqcompat=true', { cert: 'c' })).toThrow(/needs a CA/)
  })

  test('sslrootcert=system means the public roots, and verify-full', () => {
    for (const query of ['sslrootcert=system', 'sslmode=verify-full&sslrootcert=system'])
      expect(settled(query, undefined)).toEqual({})
    expect(() => settled('sslmode=require&sslrootcert=system', undefined)).toThrow(/needs sslmode=verify-full/)
  })

  test('no string checks less than it does in pg alone', async () => {
    const { path } = await closing(scratchFolder({ file: 'content' }))
    const file = encodeURIComponent(join(path, 'file'))
    const choices = [
      ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'no-verify'].map((mode) => `sslmode=${mode}`),
      ['ssl=0', 'ssl=1', 'ssl=no-verify'],
      [`sslrootcert=${file}`, `sslcert=${file}&sslkey=${file}`],
      ['uselibpqcompat=true', 'uselibpqcompat=true&uselibpqcompat=false'],
      ['requiressl=1'],
    ]
    const queries = choices.reduce(
      (all, more) => all.flatMap((start) => [start, ...more.map((each) => `${start}&${each}`)]),
      [''],
    )
    /** From 0 for plain text, through no check, the chain, and the chain and the name, to 4 for a refusal. */
    function strictness(connect) {
      try {
        const ssl = connect()
        if (!ssl) return 0
        if (ssl.rejectUnauthorized === false) return 1
        return ssl.checkServerIdentity ? 2 : 3
      } catch {
        return 4
      }
    }
    const alone = (query) => new Client({ connectionString: `postgres://ada@127.0.0.1/db?${query}` }).connection.ssl
    const laxer = queries.filter((query) => strictness(() => settled(query)) < strictness(() => alone(query)))
    expect(laxer).toEqual([])
  })

  test('the rest of the string reaches pg as it was, even with a line break at its end', () => {
    const { connectionParameters } = new Client(
      withTls('postgres://ada:a%3Fb@127.0.0.1/db?options=-c%20a%3Db&sslmode=no-verify\n'),
    )
    expect(connectionParameters).toMatchObject({
      password: 'a?b',
      options: '-c a=b',
      ssl: { rejectUnauthorized: false },
    })
  })

  test('ssl is copied, so that one object can serve two customers', () => {
    const ssl = { ca: ['first'], cert: 'first', key: Buffer.from('first') }
    const options = withTls({ host: '127.0.0.1', ssl })
    Object.assign(ssl, { cert: 'second' }).ca.push('second')
    ssl.key.fill(0)
    for (const { ca, cert, key } of [
      new Client(options).connection.ssl,
      new Client(new Pool(options).options).connection.ssl,
    ]) {
      expect([ca, cert, `${key}`]).toEqual([['first'], 'first', 'first'])
    }
  })

  describe.each(['', '?sslmode=verify-full', '?sslmode=no-verify'])(
    'options that are changed after withTls("%s")',
    (query) => {
      const url = 'postgres://ada@127.0.0.1/db'
      const changed = (more) =>
        new Client({ ...withTls({ connectionString: url + query, ssl: { ca: 'a', cert: 'a' } }), ...more }).connection
          .ssl

      test('use the later ssl alone', () => {
        expect(changed({ ssl: { ca: 'b' } })).toMatchObject({ ca: 'b' })
        expect(changed({ ssl: { ca: 'b' } })).not.toHaveProperty('cert')
        expect(changed({ ssl: true })).not.toHaveProperty('ca')
      })

      test('keep ssl beside a later connection string', () => {
        expect(changed({ connectionString: `${url}?sslmode=verify-full` })).toMatchObject({ ca: 'a', cert: 'a' })
      })

      test('cannot turn TLS or its checks off', () => {
        expect(() => changed({ ssl: false })).toThrow(/turns TLS off/)
        expect(() => changed({ ssl: { rejectUnauthorized: false } })).toThrow(/Call withTls last/)
        expect(() => changed({ connectionString: `${url}?sslmode=no-verify` })).toThrow(/Call withTls last/)
      })
    },
  )

  test('a client certificate alone leaves no-verify as it is', () => {
    const ssl = settled('sslmode=no-verify', { cert: 'cert', key: 'key' })
    expect([ssl.rejectUnauthorized, ssl.key, Object.keys(ssl).includes('key')]).toEqual([false, 'key', false])
  })
})

/** A server that agrees to TLS as PostgreSQL does. `serve` gets the TLS socket. */
async function startScripted(serve = (_socket) => {}) {
  const { server: identity } = await pki()
  return startTcpServer((tcp) =>
    tcp.once(
      'data',
      () => tcp.write('S') && serve(new TLSSocket(tcp, { isServer: true, ...identity }).on('error', () => {})),
    ),
  )
}

const message = (type, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)))
  return Buffer.concat([Buffer.from(type), Buffer.of(0, 0, 0, body.length + 4), body])
}
const request = (code, data = '') => message('R', [0, 0, 0, code], data)
const [OK, READY] = [request(0), message('Z', 'I')]
const PLUS = request(10, 'SCRAM-SHA-256-PLUS\0SCRAM-SHA-256\0\0')
const challenge = (first) => request(11, `r=${/r=(.*)$/.exec(first)[1]}more,s=c2FsdA==,i=1`)

describe('pg with channel_binding=require or require_auth sends nothing more to a server that', () => {
  test.each([
    ['asks for the password', [() => request(3)], /"password" login/],
    ['asks for its MD5', [() => request(5, 'salt')], /"md5" login/],
    ['asks for nothing', [() => [OK, READY]], /no login/],
    ['skips even AuthenticationOk', [() => READY], /no login/],
    ['asks for the password in the middle of SCRAM', [() => PLUS, () => request(3)], /"password" login/],
    ['breaks SCRAM off', [() => PLUS, challenge, () => [OK, READY]], /without proving/],
    [
      'gives a wrong proof',
      [() => PLUS, challenge, () => [request(12, 'v=AAAA'), OK, READY]],
      /signature does not match/,
    ],
  ])('%s', async (_, script, expected) => {
    for (const query of ['channel_binding=require', 'require_auth=scram-sha-256']) {
      const { error, heard } = await attempt(query, script)
      expect(error.message).toMatch(expected)
      expect(heard).toHaveLength(script.length)
    }
  })

  test('offers SCRAM without binding', async () => {
    const { error, heard } = await attempt('channel_binding=require', [() => request(10, 'SCRAM-SHA-256\0\0')])
    expect([error.code, heard.length]).toEqual(['CHANNEL_BINDING_REQUIRED', 1])
  })

  /** The server answers each message with the next step of `script`. A query is waiting from the start. */
  async function attempt(query, script) {
    const heard = []
    const closed = Promise.withResolvers()
    const answer = (data) => Buffer.concat([script[heard.push(`${data}`) - 1]?.(`${data}`) ?? []].flat())
    const serve = (socket) =>
      socket
        .on('data', (data) => socket.write(answer(data)))
        .on('end', closed.resolve)
        .on('close', closed.resolve)
    const { port, ca } = await reach(startScripted(serve))
    const client = new Client(
      withTls({ connectionString: `postgres://ada:secret@127.0.0.1:${port}/db?${query}`, ssl: { ca } }),
    )
    const [connected, queried] = await Promise.allSettled([client.connect(), client.query('select 1')])
    await closed.promise
    expect(queried.status).toBe('rejected')
    return { error: connected.reason, heard }
  }
})

describe('postgres.js 3 is shown no request for the password that is refused, from a server that', () => {
  const [BINDING, SCRAM, MD5] = [
    { channel_binding: 'require' },
    { require_auth: 'scram-sha-256' },
    { require_auth: 'md5' },
  ]
  const NONE = { require_auth: 'none' }
  const STRONG = { require_auth: '!none,!password,!md5' }
  const ROW = message('D', 'RRRRRRRRR')
  const replying = (text) => (first) => request(11, text.replace('NONCE', /r=(.*)$/.exec(first)[1]))

  test.each([
    ['asks for the password', [BINDING, SCRAM, MD5], [() => request(3)], /"password" login/],
    ['asks for nothing', [BINDING, SCRAM, MD5], [() => [OK, READY]], /no login/],
    ['skips even AuthenticationOk', [BINDING, SCRAM, MD5], [() => READY], /no login/],
    ['offers SCRAM without binding', [BINDING], [() => request(10, 'SCRAM-SHA-256\0\0')], /did not offer it/],
    ['asks for the password in the middle of SCRAM', [BINDING, SCRAM], [() => PLUS, () => request(3)], /"password"/],
    ['breaks SCRAM off', [BINDING, SCRAM], [() => PLUS, challenge, () => [OK, READY]], /without proving/],
    ['gives a wrong proof', [BINDING, SCRAM], [() => PLUS, challenge, () => [request(12, 'v=AAAA'), OK]], /not match/],
    ['gives an empty proof too early', [BINDING, SCRAM], [() => PLUS, () => [request(12, 'v='), OK]], /not match/],
    ['gives a proof without SCRAM', [BINDING, SCRAM], [() => [request(12, 'v=AAAA'), OK]], /does not allow/],
    ['changes our nonce', [SCRAM], [() => PLUS, replying('r=xNONCE,s=c2FsdA==,i=1')], /malformed/],
    ['asks for too many rounds', [SCRAM], [() => PLUS, replying('r=NONCE,s=c2FsdA==,i=1000001')], /limit/],
    ['needs a SCRAM extension', [SCRAM], [() => PLUS, replying('r=NONCE,s=c2FsdA==,i=1,m=x')], /extension/],
    ['needs one at the end', [SCRAM], [() => PLUS, challenge, () => request(12, 'v=AAAA,m=x')], /extension/],
    ['only pretends to use GSSAPI', [STRONG], [() => [request(7), OK, READY, request(3)]], /"gss" login/],
    ['only pretends to use SSPI', [STRONG], [() => [request(9), OK, READY, request(3)]], /"sspi" login/],
    ['announces a huge message', [SCRAM], [() => Buffer.from('E\x01\0\0\0')], /does not allow/],
  ])('%s', async (_, demands, script, expected) => {
    for (const demand of demands) {
      const { error, shown, heard } = await attempt(demand, script)
      expect([error.message, shown.length, heard.length]).toEqual([expect.stringMatching(expected), 0, script.length])
    }
  })

  test('asks for the password after the login, wherever the bytes are split', async () => {
    const allowed = Buffer.concat([OK, READY, ROW, ROW])
    const all = Buffer.concat([allowed, request(3)])
    for (const size of [1, 4, 11]) {
      const pieces = Array.from({ length: Math.ceil(all.length / size) }, (_, at) =>
        all.subarray(at * size, (at + 1) * size),
      )
      const { error, shown } = await attempt(NONE, [() => pieces])
      expect(error.code).toBe('EPROTO')
      expect(shown).toEqual(allowed.subarray(0, shown.length))
      if (size === 1) expect(shown).toEqual(allowed)
    }
  })

  /** Stands in for the driver on Workers. The server sends each piece of an answer in a TLS record of its own. */
  async function attempt(connection, script) {
    const [heard, shown] = [[], []]
    const serve = (socket) =>
      socket.on('data', async (data) => {
        for (const piece of [script[heard.push(`${data}`) - 1]?.(`${data}`) ?? []].flat())
          await new Promise((resolve) => socket.write(piece, resolve))
      })
    const { host, port, ca } = await reach(startScripted(serve))
    const settled = { host: [host], port: [port], ssl: { ca }, pass: 'secret', connection: { ...connection } }
    const socket = withPostgresTls().socket(settled)
    socket.write(Buffer.from('0000000804d2162f', 'hex'))
    await once(socket, 'data')
    socket.raw.startTls()
    socket.on('data', (data) => shown.push(data)).write(Buffer.from('0000000800030000', 'hex'))
    const [error] = await once(socket, 'error')
    return { error, heard, shown: Buffer.concat(shown) }
  }
})

test.each([
  ['1', 'localhost'],
  ['0', false],
])('postgres.js: with sslsni=%s the server hears the name %s', async (sslsni, expected) => {
  const name = Promise.withResolvers()
  const { port, ca } = await reach(
    startScripted((socket) => socket.on('secure', () => name.resolve(socket.servername))),
  )
  const socket = withPostgresTls().socket({ ssl: { ca }, connection: { sslsni } }, 'localhost', port)
  expect(await name.promise).toBe(expected)
  socket.destroy()
})

test('postgres.js: the parameters still hold in the copy of its options that the driver makes for subscribe', () => {
  const { socket } = withPostgresTls()
  const settled = { ssl: 'require', connection: { gssencmode: 'require', application_name: 'shop' } }
  for (const options of [settled, settled]) {
    expect(() => socket(options, '127.0.0.1', 0)).toThrow(/gssencmode=require/)
    options.connection = { ...options.connection }
  }
  expect(Object.keys(settled.connection)).toEqual(['application_name'])
})

test.each(['require', 'prefer', 'allow'])(
  'postgres.js: %s verifies the server only on Workers, as the driver does',
  async (ssl) => {
    const { host, port } = await reach(startScripted())
    const attempt = () => outcome(withPostgresTls().socket({ ssl }, host, port))
    expect(await attempt()).toBe('connected')
    const agent = vi.spyOn(navigator, 'userAgent', 'get').mockReturnValue('Cloudflare-Workers')
    const refused = attempt()
    agent.mockRestore()
    expect(await refused).toBe('UNABLE_TO_GET_ISSUER_CERT_LOCALLY')
  },
)

test('direct negotiation sends nothing to a server that does not agree to the protocol', async () => {
  const heard = []
  const listen = (socket) => socket.on('data', (data) => heard.push(`${data}`))
  async function attempt(options) {
    const { host, port, ca } = await reach(startTlsServer(options, listen))
    const socket = withPostgresTls().socket({ ssl: { ca }, sslnegotiation: 'direct' }, host, port)
    socket.write('password')
    return outcome(socket)
  }
  expect(await attempt({})).toBe('EPROTO')
  expect(heard).toEqual([])
  expect(await attempt({ ALPNProtocols: ['postgresql'] })).toBe('connected')
})
