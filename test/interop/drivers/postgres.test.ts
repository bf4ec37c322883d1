// pg and postgres.js through withTls, in workerd with no alias for tls, and in Deno, against a real PostgreSQL.
import { execFile } from 'node:child_process'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { describe, expect, test } from 'vitest'
import { bundle, root } from '../../launch/bundle.ts'
import { launchChromium } from '../../launch/chromium.ts'
import { closing } from '../../launch/closing.ts'
import { startProject } from '../../launch/worker-project.ts'
import { LOGIN, startPostgres } from '../../peers/databases.ts'
import { freePort, listenOnLoopback, startProgram } from '../../peers/loopback.ts'
import * as proxies from '../../peers/proxies.ts'
import { startTlsServer } from '../../peers/tls-stories.ts'
import {
  call,
  DNS_ALIAS,
  filesWith,
  movesData,
  needsCertificate,
  newPayload,
  refusesWrongCa,
  sourceOf,
  startAll,
  TRUSTING,
  to,
  WRONG_CA,
} from './checks.ts'

const [{ port }, worker] = await startAll([
  startPostgres(),
  startProject(filesWith(sourceOf('postgres-clients.ts')), { alias: DNS_ALIAS }),
])

const ADA = `${LOGIN.user}:${encodeURIComponent(LOGIN.password)}`
const urlOf = (user, query = '', where = `127.0.0.1:${port}`) => `postgres://${user}@${where}/postgres${query}`

/** How the server saw the connection, or the error. */
async function seen(driver, url, options = {}, more = {}) {
  const { result, error } = await call(worker, 'who', { driver, url, options, ...more })
  if (error) return error
  return result[0].ssl ? (result[0].client_dn ?? 'anonymous TLS') : 'plain'
}

/** A server that gives `answer` to the request for TLS, and then relays to the real one. */
async function answering(answer) {
  const server = createServer((near) =>
    near.once('data', () => {
      const far = connect(port, '127.0.0.1').on('error', () => {})
      near.on('close', () => far.destroy()).write(answer)
      near.pipe(far).pipe(near)
    }),
  )
  return `127.0.0.1:${(await closing(listenOnLoopback(server))).port}`
}

describe.each(['pg', 'postgres3', 'postgres4'])('%s', (driver) => {
  test('moves 1 MB both ways, twice', () => movesData(worker, driver, port))
  test('refuses a wrong CA before it shows its certificate', () => refusesWrongCa(worker, driver, port))
  test('is refused without a certificate', () => needsCertificate(worker, driver, port))

  test('a pool opens connections side by side', async () => {
    const { result } = await call(worker, 'who', { driver, url: urlOf(ADA), options: { ssl: TRUSTING } })
    expect(result.map(({ client_dn }) => client_dn)).toEqual(Array(3).fill('/CN=test client'))
    expect(new Set(result.map(({ pid }) => pid)).size).toBeGreaterThan(1)
  })

  test('cancels a query', async () => {
    expect(await call(worker, 'cancel', { driver, ...to(port) })).toEqual({ result: '57014' })
  })

  test("obeys the URL's sslmode", async () => {
    const unchecked = driver === 'pg' ? '?sslmode=no-verify' : '?sslmode=require'
    expect(await seen(driver, urlOf('open'))).toBe('plain')
    expect(await seen(driver, urlOf('open', '?sslmode=disable'))).toBe('plain')
    // On Workers postgres.js verifies the server in every mode, and withTls must not make it laxer.
    expect(await seen(driver, urlOf('open', unchecked))).toMatch(
      driver === 'pg' ? /^anonymous TLS/ : /not trusted|unknown root/,
    )
    expect(await seen(driver, urlOf('open', unchecked), { ssl: { rejectUnauthorized: false } })).toBe('anonymous TLS')
    expect(await seen(driver, urlOf('open', '?sslmode=verify-full'))).toMatch(
      /^SELF_SIGNED_CERT_IN_CHAIN|^UNABLE_TO_GET/,
    )
    expect(await seen(driver, urlOf(ADA, '?sslmode=verify-full'), { ssl: TRUSTING })).toBe('/CN=test client')
    expect(await seen(driver, urlOf('open', unchecked), { ssl: { ca: WRONG_CA } })).toMatch(/not trusted|unknown root/)
  })

  test('checks the name', async () => {
    const ssl = { ...TRUSTING, servername: 'db.example.test' }
    expect(await seen(driver, urlOf(ADA), { ssl })).toMatch(/^ERR_TLS_CERT_ALTNAME_INVALID/)
  })

  test('does not go on when the server declines TLS', async () => {
    expect(await seen(driver, urlOf('open', '', await answering('N')), { ssl: TRUSTING })).toMatch(/^\w+: /)
  })

  test('reports a closed port', async () => {
    expect(await seen(driver, urlOf('open', '', `127.0.0.1:${await freePort()}`), { ssl: TRUSTING })).toMatch(
      /^ECONNREFUSED/,
    )
  })

  test('goes through a SOCKS proxy', async () => {
    const socks = await closing(proxies.start('socks5'))
    expect(await seen(driver, urlOf(ADA), { ssl: TRUSTING }, { proxyUrl: socks.url })).toBe('/CN=test client')
    expect(socks.requests()).toContain(`127.0.0.1:${port}`)
  })
})

test('pg: the stricter of sslmode and ssl wins', async () => {
  const libpq = (mode) => urlOf(ADA, `?uselibpqcompat=true&sslmode=${mode}`)
  const otherName = { ...TRUSTING, servername: 'db.example.test' }
  expect(await seen('pg', libpq('require'), { ssl: otherName })).toBe('/CN=test client')
  expect(await seen('pg', libpq('verify-full'), { ssl: otherName })).toMatch(/^ERR_TLS_CERT_ALTNAME_INVALID/)
  expect(await seen('pg', libpq('verify-full'), { ssl: { rejectUnauthorized: false } })).toMatch(
    /not trusted|unknown root/,
  )
  expect(await seen('pg', libpq('require'), { ssl: { rejectUnauthorized: true } })).toMatch(/not trusted|unknown root/)
  expect(await seen('pg', libpq('disable'), { ssl: TRUSTING })).toMatch(/turns TLS off/)
})

describe.each(['postgres3', 'postgres4'])('%s', (driver) => {
  test('prefer goes on without TLS', async () => {
    expect(await seen(driver, urlOf('open', '?sslmode=prefer', await answering('N')))).toBe('plain')
  })

  test('tries the next host', async () => {
    const hosts = `127.0.0.1:${await freePort()},127.0.0.1:${port}`
    expect(await seen(driver, urlOf(ADA, '', hosts), { ssl: TRUSTING })).toBe('/CN=test client')
  })
})

test('postgres4: bytes after the answer to the request for TLS are refused', async () => {
  expect(await seen('postgres4', urlOf('open', '?sslmode=prefer', await answering('SZ')))).toMatch(/^EPROTO/)
})

test.each(['pg', 'postgres3', 'postgres4'])('%s: direct negotiation offers ALPN', async (driver) => {
  // PostgreSQL has this from version 17, so a terminator stands in front.
  const protocols = []
  const relay = (near) =>
    protocols.push(near.alpnProtocol) && near.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(near)
  const front = await closing(startTlsServer({ ALPNProtocols: ['postgresql'] }, relay))
  expect(
    await seen(driver, urlOf('open', '?sslnegotiation=direct', `127.0.0.1:${front.port}`), { ssl: TRUSTING }),
  ).toBe('plain')
  expect(protocols).toContain('postgresql')
})

test('Kysely and Drizzle work on top', async () => {
  const row = { rolname: LOGIN.user }
  expect(await call(worker, 'kysely', to(port))).toEqual({ result: [row] })
  expect(await call(worker, 'drizzle', to(port))).toEqual({ result: [row, row] })
})

test('postgres.js runs on our TLS in Deno', async () => {
  const source = `
    import postgres from ${JSON.stringify(fileURLToPath(import.meta.resolve('postgres')))}
    import { withTls } from 'anywire/compat/postgres'
    const { url, ssl, payload } = await new Response(Deno.stdin.readable).json()
    const sql = postgres(url, withTls({ ssl, channel_binding: 'require' }))
    const [{ echo }] = await sql\`select \${payload}::text as echo\`
    await sql.end()
    const wrong = postgres(url, withTls({ ssl: { ...ssl, ca: ${JSON.stringify(WRONG_CA)} } }))
    console.log(echo === payload, await wrong\`select 1\`.catch((error) => error.cause.code))
    await wrong.end()`
  const { path } = await closing(bundle(source, ['deno', 'node']))
  const flags = ['run', '--no-config', '--no-remote', '--allow-net=127.0.0.1', '--allow-env', '--allow-sys']
  const running = promisify(execFile)(join(root, 'node_modules/.bin/deno'), [...flags, path], {
    env: { ...process.env, DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1' },
  })
  running.child.stdin.end(JSON.stringify({ url: urlOf(ADA), ssl: TRUSTING, payload: newPayload() }))
  expect((await running).stdout).toBe('true CERT_UNTRUSTED\n')
})

test('examples/database runs its Worker, and serves a page that runs a query', { timeout: 300_000 }, async () => {
  const example = await closing(
    startProgram(process.execPath, [join(root, 'examples/database/start.ts')], { port: 0, ready: /^/ }),
  )
  const printed = await example.waitFor('Ctrl+C')
  expect(printed).toContain('PostgreSQL told the Worker: {"version":"TLSv1.3","client_dn":"/CN=test client"}\n')
  const page = await (await closing(launchChromium())).newPage()
  const uncaught = []
  page.on('pageerror', (error) => uncaught.push(error)).setDefaultTimeout(120_000)
  await page.goto(/http:\S+/.exec(printed)[0])
  async function submit(password) {
    await page.getByLabel('Password').fill(password)
    await page.getByRole('button', { name: 'Run' }).click()
    await page.locator('button:enabled').waitFor()
    return [await page.locator('output').textContent(), ...(await page.locator('td').allTextContents())]
  }
  expect(await submit('wrong')).toEqual([expect.stringMatching(/password authentication failed/)])
  expect(await submit(LOGIN.password)).toEqual(['Rows: 1', 'scram', 'TLSv1.3', expect.stringMatching(/^TLS_/)])
  await page.getByLabel('Query').fill("select 1; select '<b>text</b>', null")
  expect(await submit(LOGIN.password)).toEqual(['Rows: 1', '<b>text</b>', 'null'])
  expect(uncaught).toEqual([])
})
