// How withTls combines `ssl` with a connection string, and how it treats scripted servers. It needs no database.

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

describe('pg with channel_binding=require or require_auth sends nothing more to a server that', () => {
  const message = (type, ...parts) => {
    const body = Buffer.concat(parts.map((part) => Buffer.from(part)))
    return Buffer.concat([Buffer.from(type), Buffer.of(0, 0, 0, body.length + 4), body])
  }
  const request = (code, data = '') => message('R', [0, 0, 0, code], data)
  const [OK, READY] = [request(0), message('Z', 'I')]
  const PLUS = request(10, 'SCRAM-SHA-256-PLUS\0SCRAM-SHA-256\0\0')
  const challenge = (first) => request(11, `r=${/r=(.*)$/.exec(first)[1]}more,s=c2FsdA==,i=1`)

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
