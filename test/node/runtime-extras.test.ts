// anywire/node and anywire/deno, and what only a whole process can show.

import { execFile } from 'node:child_process'
import { chmodSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { connect, listen, Reader } from '../../src/index.ts'
import { keyLogFile, nodeTransport, systemRoots } from '../../src/node.ts'
import * as tls from '../../src/tls.ts'
import { trustStore } from '../../src/x509.ts'
import { bundle, root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { findNode20 } from '../launch/node20.ts'
import { tool } from '../launch/packages.ts'
import { everything } from '../launch/scope.ts'
import { issue, pki } from '../peers/certificates.ts'
import { scratchFolder } from '../peers/loopback.ts'
import { start } from '../peers/tls-reporter.ts'

afterEach(() => vi.unstubAllEnvs())

const fileWith = async (content) => join((await closing(scratchFolder({ file: content }))).path, 'file')
const withCode = (code) => expect.objectContaining({ code })

describe('nodeTransport', () => {
  test('resets on abort, even when a closeWrite waits behind a write that is cut', async () => {
    const server = await closing(listen({ port: 0 }))
    const near = await connect({ host: '127.0.0.1', port: server.port })
    const far = await closing(server.accept())
    const sending = Promise.allSettled([near.write(new Uint8Array(30_000_000)), near.closeWrite()])
    await far.read()
    await near.abort()
    await sending
    await expect(new Reader(far).discard()).rejects.toMatchObject({ code: 'CLOSED' })
  })

  test('checks the destination of a direct caller', async () => {
    await expect(nodeTransport.connect({ host: '127.0.0.1', port: -1 })).rejects.toEqual(withCode('INVALID_ARGUMENT'))
  })
})

describe('systemRoots', () => {
  test('trusts exactly the readable certificates of SSL_CERT_FILE', async () => {
    const { ca } = await pki()
    const broken = '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n'
    vi.stubEnv('SSL_CERT_FILE', await fileWith(`# Főtanúsítvány\n${broken}${ca}`.replaceAll('\n', '\r\n')))
    expect(systemRoots().id).toBe(trustStore(ca).id)
  })

  test('does not fall back on other roots when that file is absent or empty', async () => {
    const empty = await fileWith('')
    for (const path of [empty, `${empty}-absent`]) {
      vi.stubEnv('SSL_CERT_FILE', path)
      expect(systemRoots).toThrow(withCode('UNSUPPORTED'))
    }
  })
})

describe('keyLogFile', () => {
  test('is undefined without a path', () => {
    vi.stubEnv('SSLKEYLOGFILE', undefined)
    expect([keyLogFile(), keyLogFile('')]).toEqual([undefined, undefined])
  })

  test("appends a connection's secrets to SSLKEYLOGFILE, and makes it private", async () => {
    const path = await fileWith('earlier\n')
    chmodSync(path, 0o644)
    vi.stubEnv('SSLKEYLOGFILE', path)
    const { port } = await closing(start())
    await closing(tls.connect({ host: '127.0.0.1', port, ca: (await pki()).ca, keyLog: keyLogFile() }))
    expect(readFileSync(path, 'utf8')).toMatch(/^earlier\n([A-Z_0]+ [\da-f]{64} [\da-f]+\n){4,}$/)
    keyLogFile(`${path}-new`)
    expect([path, `${path}-new`].map((file) => statSync(file).mode & 0o777)).toEqual([0o600, 0o600])
  })

  test('fails at once for a path that cannot be written', async () => {
    const path = join(await fileWith(''), 'keys')
    expect(() => keyLogFile(path)).toThrow(withCode('INVALID_ARGUMENT'))
  })
})

const processes = {
  node20: () => [findNode20()],
  node24: () => [process.execPath],
  bun: () => [tool('bun'), '--no-install'],
  deno: (...permissions) => [tool('deno'), 'run', '--no-config', '--no-prompt', '--allow-net', ...permissions],
}

describe.each(Object.keys(processes).filter((name) => everything || name !== 'bun'))('a %s process', (runtime) => {
  const own = runtime === 'deno' ? 'deno' : 'node'

  /** Runs `body`, which must end by itself, and gives what it printed. */
  async function run(body, env = {}, ...permissions) {
    const modules = { anywire: 'index', tls: 'tls', extras: own }
    const imports = Object.entries(modules).map(
      ([name, file]) => `import * as ${name} from ${JSON.stringify(join(root, `src/${file}.ts`))}`,
    )
    const code = await closing(bundle([...imports, body].join('\n'), [own, 'node']))
    const [command, ...args] = processes[runtime](...permissions)
    const options = { env: { ...process.env, NO_COLOR: '1', DENO_NO_UPDATE_CHECK: '1', ...env }, timeout: 50_000 }
    return (await promisify(execFile)(command, [...args, code.path], options)).stdout.trim()
  }

  test("reads the system's roots, or says that there are none", async () => {
    const body = 'try { console.log(extras.systemRoots().size) } catch (error) { console.log(error.message) }'
    const printed = await run(body, { SSL_CERT_FILE: undefined }, '--allow-env', '--allow-read', '--allow-sys')
    expect(printed).toMatch(/^[1-9]\d*$|^Found no system roots/)
  })

  test("has a platform engine whose ca replaces the runtime's roots, whatever the environment says", async () => {
    const { port } = await closing(start())
    const path = await fileWith((await pki()).ca)
    const body = `
      for (const ca of [undefined, ${JSON.stringify((await issue({ ca: true })).cert)}]) {
        const attempt = tls.connect({ host: '127.0.0.1', port: ${port}, engine: 'platform', ca })
        console.log(await attempt.then((socket) => socket.close().then(() => 'trusted'), (error) => error.code))
      }`
    const env = { NODE_EXTRA_CA_CERTS: path, DENO_CERT: path, NODE_TLS_REJECT_UNAUTHORIZED: '0' }
    expect(await run(body, env)).toBe('trusted\nCERT_UNTRUSTED')
  })

  test('ends while a socket that does not keep it alive has a read pending', async () => {
    const { port } = await closing(start())
    const body = `
      const socket = await anywire.connect({ host: '127.0.0.1', port: ${port} })
      socket.read().then(() => console.log('read ended'))
      socket.keepProcessAlive(false)
      console.log('idle')`
    expect(await run(body)).toBe('idle')
  })
})
