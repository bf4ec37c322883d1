import { concat } from '../../../src/core/io/bytes.ts'
import { SocketWrapper } from '../../../src/core/io/socket.ts'
import { handled } from '../../../src/core/io/waiting.ts'
import { AnywireError, connect, Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, text } from '../data.ts'
import { closing, describe, expect, fails, here, loopback, peer, test } from '../harness.ts'

const DAY = 86_400_000
const dial = (port, options) => tls.connect({ ...loopback(port), engine: 'platform', ...options })

/** Connects to a node:tls server, and gives what that server says was negotiated. */
async function negotiate(options, serverOptions = {}) {
  const socket = closing(await dial((await peer('tls-reporter', 'start', serverOptions)).port, options))
  const reader = new Reader(socket)
  return { info: socket.info, reader, seen: JSON.parse(await reader.readLine()) }
}

/** Runs `body` with `ca` and the options that `given` makes from the test PKI, or asserts UNSUPPORTED if any is. */
function withOptions(name, given, body) {
  test(name, async () => {
    const pki = await peer('certificates', 'pki')
    const options = { ca: pki.ca, ...given(pki) }
    const lacking = Object.keys(options).filter((option) => !here.can.platformOptions.includes(option))
    if (lacking.length === 0) return body(options, pki)
    const names = here.can.platformTls ? new RegExp(lacking.join('|')) : /platform/
    await fails(dial((await peer('tcp', 'refusing')).port, options), 'UNSUPPORTED', names)
  })
}

const nothing = () => ({})

describe("engine: 'platform'", () => {
  withOptions('verifies against ca, sends the name, and reports what was negotiated', nothing, async (options, pki) => {
    const { info, seen } = await negotiate(options)
    expect(seen).toEqual({ version: 'TLSv1.3', cipherSuite: info.cipherSuite, serverName: 'localhost' })
    expect(info.version).toBe('1.3')
    expect(pki.server.cert.replace(/\s/g, '')).toContain(info.peerCertificates[0].toPem().replace(/\s/g, ''))
  })

  withOptions('verifies an IP address without sending it as a name', nothing, async (options) => {
    expect((await negotiate({ ...options, host: '127.0.0.1' })).seen.serverName).toBe(false)
    await fails(negotiate({ ...options, host: '192.0.2.1' }), 'CERT_HOST_MISMATCH')
  })

  withOptions(
    'honours serverName',
    () => ({ serverName: 'other.example' }),
    async (options) => {
      await fails(negotiate(options), 'CERT_HOST_MISMATCH')
    },
  )

  withOptions(
    'sends a client certificate',
    ({ client }) => ({ identity: client }),
    async (options, { ca }) => {
      expect((await negotiate(options, { ca, requestCert: true })).seen.client).toBe('test client')
    },
  )

  withOptions(
    'negotiates ALPN, and reports an alert',
    () => ({ alpn: ['a', 'b'] }),
    async (options) => {
      expect((await negotiate(options, { ALPNProtocols: ['b'] })).info.alpn).toBe('b')
      const error = await fails(negotiate(options, { ALPNProtocols: ['c'] }), 'TLS_ALERT')
      expect(error.alert).toBe('no_application_protocol')
    },
  )

  withOptions(
    'keeps to versions',
    () => ({ versions: ['1.2'] }),
    async (options) => {
      const { info, seen } = await negotiate(options)
      expect([info.version, seen.version]).toEqual(['1.2', 'TLSv1.2'])
      await fails(negotiate({ ...options, versions: ['1.3'] }, { maxVersion: 'TLSv1.2' }), 'TLS_ALERT')
    },
  )

  const suites = [
    'TLS_CHACHA20_POLY1305_SHA256',
    'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256',
    'TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA',
  ]
  for (const suite of suites) {
    withOptions(
      `keeps to cipherSuites of ${suite}`,
      () => ({ cipherSuites: [suite] }),
      async (options) => {
        expect((await negotiate(options, { ciphers: 'ALL' })).seen.cipherSuite).toBe(suite)
      },
    )
  }

  withOptions(
    'keeps to groups',
    () => ({ groups: ['secp256r1'] }),
    async (options) => {
      expect((await negotiate(options, { ecdhCurve: 'X25519:prime256v1' })).info.group).toBe('secp256r1')
      await fails(negotiate(options, { ecdhCurve: 'X25519' }), 'TLS_ALERT')
    },
  )

  withOptions(
    'logs keys',
    () => ({ keyLog() {} }),
    async (options) => {
      const lines = []
      await negotiate({ ...options, keyLog: (line) => lines.push(line) })
      expect(lines).toContainEqual(expect.stringMatching(/^CLIENT_TRAFFIC_SECRET_0 [\da-f]{64} [\da-f]+$/))
    },
  )

  const refusals = {
    CERT_EXPIRED: (issuer) => ({
      issuer,
      notBefore: new Date(Date.now() - 2 * DAY),
      notAfter: new Date(Date.now() - DAY),
    }),
    CERT_NOT_YET_VALID: (issuer) => ({ issuer, notBefore: new Date(Date.now() + DAY) }),
    CERT_HOST_MISMATCH: (issuer) => ({ issuer, names: ['self-signed.has-expired.example'] }),
    CERT_UNTRUSTED: () => ({}),
  }
  for (const [code, traits] of Object.entries(refusals)) {
    withOptions(`refuses with ${code}`, nothing, async (options, { root }) => {
      const { cert, key } = await peer('certificates', 'issue', traits(root))
      const hidden = here.can.platformHidesDates && code !== 'CERT_HOST_MISMATCH'
      await fails(negotiate(options, { cert, key }), hidden ? 'CERT_UNTRUSTED' : code)
    })
  }

  withOptions('does not trust a private CA that it was not given', nothing, () =>
    fails(negotiate({}), 'CERT_UNTRUSTED'),
  )

  withOptions(
    'skips verification when told to',
    () => ({ dangerouslySkipVerification: true }),
    async () => {
      expect((await negotiate({ dangerouslySkipVerification: true, host: 'other.example' })).seen.version).toBe(
        'TLSv1.3',
      )
    },
  )

  withOptions(
    'reports an end without close_notify, unless that is allowed',
    () => ({ allowTruncation: true }),
    async (options) => {
      await fails((await negotiate({ ca: options.ca }, { truncate: true })).reader.read(), 'TLS_TRUNCATED')
      expect(await (await negotiate(options, { truncate: true })).reader.read()).toBeNull()
    },
  )

  withOptions('starts on a socket that has carried plain text', nothing, async (options) => {
    const plain = closing(await connect(loopback((await peer('tls-reporter', 'start', { starttls: true })).port)))
    await plain.write(bytes('STARTTLS\n'))
    expect(text(await plain.read())).toBe('ready\n')
    const socket = closing(await tls.client(plain, { host: 'localhost', engine: 'platform', ...options }))
    expect(await new Reader(socket).readLine()).toContain('TLSv1.3')
  })

  withOptions('explains a peer that speaks plain text or hangs up', nothing, async (options) => {
    await fails(dial((await peer('tcp', 'scripted', '220 mail ready\r\n')).port, options), 'TLS_NOT_TLS', /220 mail/)
    await fails(dial((await peer('tcp', 'scripted', null)).port, options), 'CLOSED', /handshake/)
  })

  withOptions('fails in its own terms when rubbish comes with the end of the handshake', nothing, async (options) => {
    const [near, far] = socketPair().map(closing)
    const spoiling = new SocketWrapper(far)
    // The server's flight is one write.
    spoiling.write = (data) => far.write(concat([data, new Uint8Array(8).fill(0xff)]))
    handled(tls.server(spoiling, { identity: (await peer('certificates', 'pki')).server }))
    const attempt = tls.client(near, { host: 'localhost', engine: 'platform', ...options })
    await expect(attempt.then((socket) => closing(socket).read())).rejects.toBeInstanceOf(AnywireError)
  })

  withOptions('hangs up on a silent peer when it is aborted', nothing, async (options) => {
    const server = await peer('tcp', 'scripted')
    const controller = new AbortController()
    const attempt = dial(server.port, { ...options, signal: controller.signal }).catch((error) => error)
    await server.spokenTo()
    controller.abort('enough')
    expect(await attempt).toBe('enough')
    await server.heard()
  })

  withOptions(
    'refuses pins, which no platform takes',
    () => ({ pins: [`${'A'.repeat(43)}=`] }),
    () => {
      throw new Error('The capability table claims pins')
    },
  )
})
