// Unmodified drivers in workerd, bundled by wrangler with its two lines of alias.
import { describe, expect, test } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { startProject } from '../../launch/worker-project.ts'
import { issue } from '../../peers/certificates.ts'
import { startDovecot, startMariadb, startMosquitto, startRedis } from '../../peers/databases.ts'
import * as inbox from '../../peers/inbox.ts'
import * as proxies from '../../peers/proxies.ts'
import {
  call,
  DNS_ALIAS,
  filesOf,
  movesData,
  needsCertificate,
  refusesWrongCa,
  startAll,
  TRUSTING,
  to,
} from './checks.ts'
import { startKafka, startMongo, startSqlServer } from './scripted-databases.ts'

const aliasOf = (...names) =>
  Object.fromEntries(names.flatMap((name) => [name, `node:${name}`].map((id) => [id, `anywire/compat/${name}`])))
const demanding = { ca: TRUSTING.ca, requestCert: true, rejectUnauthorized: true }
const [worker, mariadb, redis, dovecot, mosquitto, smtps, smtp, mongo, kafka, sqlServer] = await startAll([
  startProject(filesOf('driver-clients.ts'), { alias: { ...aliasOf('tls'), ...DNS_ALIAS } }),
  startMariadb(),
  startRedis(),
  startDovecot(),
  startMosquitto(),
  inbox.start({ ...demanding, secure: true }),
  inbox.start(demanding),
  startMongo(),
  startKafka(() => kafka.port),
  startSqlServer(),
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
]

describe.each(DRIVERS)('%s', (driver, port, check?) => {
  test('moves 1 MB, twice', () => movesData(worker, driver, port, check))
  test('refuses a wrong CA before it shows its certificate', () => refusesWrongCa(worker, driver, port))
  test('is refused without a certificate', () => needsCertificate(worker, driver, port))
})

test('with net aliased too, every driver goes through a SOCKS proxy', { timeout: 180_000 }, async () => {
  const files = filesOf('driver-clients.ts')
  const socks = await closing(proxies.start('socks5'))
  files['worker.ts'] += `
    import { useTransport } from 'anywire/compat/net'
    import { proxy } from 'anywire/proxy'
    useTransport(proxy('${socks.url}'))`
  const proxied = await closing(startProject(files, { alias: { ...aliasOf('tls', 'net'), ...DNS_ALIAS } }))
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
