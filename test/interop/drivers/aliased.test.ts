// Unmodified drivers in workerd, bundled by wrangler with its two lines of alias.
import { connect } from 'node:tls'
import { describe, expect, test } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { startProject } from '../../launch/worker-project.ts'
import { issue } from '../../peers/certificates.ts'
import {
  startDovecot,
  startMariadb,
  startMosquitto,
  startNats,
  startRedis,
  startSlapd,
  startVsftpd,
} from '../../peers/databases.ts'
import * as inbox from '../../peers/inbox.ts'
import * as proxies from '../../peers/proxies.ts'
import { splice } from '../../peers/tcp.ts'
import { startTlsServer } from '../../peers/tls-stories.ts'
import {
  call,
  DNS_ALIAS,
  filesWith,
  movesData,
  needsCertificate,
  refusesWrongCa,
  sourceOf,
  startAll,
  TRUSTING,
  to,
} from './checks.ts'
import { startKafka, startMongo, startSqlServer } from './scripted-databases.ts'

const aliasOf = (...names) =>
  Object.fromEntries(names.flatMap((name) => [name, `node:${name}`].map((id) => [id, `anywire/compat/${name}`])))
/** On Workers, ldapts logs every request. */
const QUIET = { handleStructuredLogs: ({ message }) => message.startsWith('LDAPTS') || console.log(message) }
const demanding = { ca: TRUSTING.ca, requestCert: true, rejectUnauthorized: true }
const [worker, mariadb, redis, dovecot, mosquitto, smtps, smtp, mongo, kafka, sqlServer, slapd, nats, ftp, ftps] =
  await startAll([
    startProject(filesWith(sourceOf('driver-clients.ts')), { alias: { ...aliasOf('tls'), ...DNS_ALIAS } }, QUIET),
    startMariadb(),
    startRedis(),
    startDovecot(),
    startMosquitto(),
    inbox.start({ ...demanding, secure: true }),
    inbox.start(demanding),
    startMongo(),
    startKafka(() => kafka.port),
    startSqlServer(),
    startSlapd(),
    startNats(),
    startVsftpd(),
    startVsftpd({ implicit: true }),
  ])

const arrivedAt = (server) => (response, payload) =>
  response.startsWith('250') && server.messages().at(-1).raw === payload

const DRIVERS = [
  ['mysql2', mariadb.port],
  ['ioredis', redis.port],
  ['redis', redis.port],
  ['imapflow', dovecot.port],
  ['imapflow-starttls', dovecot.startTlsPort],
  ['mqtt', mosquitto.port],
  ['nodemailer', smtps.port, arrivedAt(smtps)],
  ['nodemailer-starttls', smtp.port, arrivedAt(smtp)],
  ['mongodb', mongo.port],
  ['kafkajs', kafka.port, (errorCode, payload) => errorCode === 0 && kafka.produced.at(-1).includes(payload)],
  ['tedious', sqlServer.port],
  ['ldapts', slapd.port],
  ['ldapts-starttls', slapd.startTlsPort],
  ['nats', nats.port],
  ['basic-ftp', ftp.port],
  ['basic-ftp-implicit', ftps.port],
]

describe.each(DRIVERS)('%s', (driver, port, check?) => {
  test('moves 1 MB, twice', () => movesData(worker, driver, port, check))
  test('refuses a wrong CA before it shows its certificate', () => refusesWrongCa(worker, driver, port))
  test('is refused without a certificate', () => needsCertificate(worker, driver, port))
})

test('basic-ftp is refused on TLS 1.2, whose sessions anywire cannot resume for the data connection', async () => {
  const { error } = await call(worker, 'basic-ftp', to(ftp.port, { tls: { ...TRUSTING, maxVersion: 'TLSv1.2' } }))
  expect(error).toMatch(/session reuse required|closed|FIN/i)
})

test("mysql2 logs in without TLS in spite of ssl-mode=REQUIRED, which only the server's rule stops", async () => {
  expect((await call(worker, 'mysql2-url', to(mariadb.port))).error).toMatch(/^ER_ACCESS_DENIED_ERROR/)
})

test("getPeerX509Certificate gives the platform's own class", async () => {
  expect(await call(worker, 'x509', to(redis.port))).toEqual({
    result: ['CN=localhost', 'CN=anywire test intermediate'],
  })
})

test('ioredis sends its host as SNI, as it does without the alias', async () => {
  const names = []
  const relay = (near) =>
    names.push(near.servername) && splice(near, connect({ host: '127.0.0.1', port: redis.port, ...TRUSTING }))
  const { port } = await closing(startTlsServer({}, relay))
  expect(await call(worker, 'ioredis', to(port, { host: 'localhost' }))).toEqual({ result: 'x' })
  expect(names).toEqual(['localhost'])
})

test('with net aliased too, every driver goes through a SOCKS proxy', { timeout: 300_000 }, async () => {
  const files = filesWith(sourceOf('driver-clients.ts'))
  const socks = await closing(proxies.start('socks5'))
  files['worker.ts'] += `
    import { useTransport } from 'anywire/compat/net'
    import { proxy } from 'anywire/proxy'
    useTransport(proxy('${socks.url}'))`
  const proxied = await closing(startProject(files, { alias: { ...aliasOf('tls', 'net'), ...DNS_ALIAS } }, QUIET))
  for (const [driver, port, check] of DRIVERS) {
    const before = socks.requests().length
    await movesData(proxied, driver, port, check)
    expect(socks.requests().slice(before), driver).toContain(`127.0.0.1:${port}`)
  }
})

test('mysql2 takes a certificate like those that MySQL generates, whose name is no host', async () => {
  const named = (role) => ({
    subject: `CN=MySQL_Server_8.4.0_Auto_Generated_${role}_Certificate`,
    keyType: 'RSA-2048',
    names: [],
    keyUsage: [],
    extendedKeyUsage: [],
  })
  const authority = await issue({ ...named('CA'), ca: true })
  await mariadb.useIdentity(await issue({ ...named('Server'), issuer: authority }))
  const tls = { ...TRUSTING, ca: authority.cert }
  expect(await call(worker, 'mysql2', to(mariadb.port, { tls }))).toEqual({ result: 'x' })
  expect((await call(worker, 'mysql2', to(mariadb.port, { tls: { ...tls, verifyIdentity: true } }))).error).toMatch(
    /does not match/,
  )
  expect((await call(worker, 'mysql2', to(mariadb.port))).error).toMatch(/not trusted/)
})
