// psql, pg and postgres.js get the same connection strings for the same servers. No driver may connect where psql refuses.
import { execFile } from 'node:child_process'
import { createPrivateKey } from 'node:crypto'
import { once } from 'node:events'
import { mkdir, writeFile } from 'node:fs/promises'
import { connect, createServer } from 'node:net'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, describe, expect, test } from 'vitest'
import { withTls as withPgTls } from '../../../src/compat-pg.ts'
import { withTls as withPostgresTls } from '../../../src/compat-postgres.ts'
import { startProject } from '../../launch/worker-project.ts'
import { pki } from '../../peers/certificates.ts'
import { LOGIN, startPostgres } from '../../peers/databases.ts'
import { openssl } from '../../peers/key-files.ts'
import { listenOnLoopback, scratchFolder } from '../../peers/loopback.ts'
import { makeCrl } from '../../peers/revocation.ts'
import { splice } from '../../peers/tcp.ts'
import { DNS_ALIAS, filesWith, sourceOf, startAll, WRONG_CA } from './checks.ts'
import { connectAll, QUERY } from './libpq-clients.ts'

const run = promisify(execFile)

/** A Worker has a /tmp of its own for each request. */
const WORKER = `
  import { mkdirSync, writeFileSync } from 'node:fs'
  import { dirname } from 'node:path'
  import { withTls as withPgTls } from 'anywire/compat/pg'
  import { withTls } from 'anywire/compat/postgres'
  import { connectAll } from './clients.ts'
  export default {
    async fetch(request) {
      const { url, files } = await request.json()
      for (const [name, content] of Object.entries(files)) {
        mkdirSync(dirname('/tmp/' + name), { recursive: true })
        writeFileSync('/tmp/' + name, content)
      }
      return Response.json(await connectAll(url, withPgTls, withTls))
    },
  }`

const [{ port }, worker, folder, declining] = await startAll([
  startPostgres(),
  startProject({ ...filesWith(WORKER), 'clients.ts': sourceOf('libpq-clients.ts') }, { alias: DNS_ALIAS }),
  scratchFolder(),
  // It declines TLS, and relays the rest.
  listenOnLoopback(
    createServer(async (near) => {
      const [first] = await once(near, 'data').catch(() => [Buffer.alloc(0)])
      const far = connect(port, '127.0.0.1')
      if (first.length === 8) near.write('N')
      else far.write(first)
      splice(near, far)
    }),
  ),
])

// The same server at an address that its certificate does not name.
const misnamed = createServer((near) => splice(near, connect(port, '127.0.0.1'))).listen(0, '127.0.0.2')
await once(misnamed, 'listening')
afterAll(() => void misnamed.close())

const SERVERS = {
  good: `127.0.0.1:${port}`,
  misnamed: `127.0.0.2:${misnamed.address().port}`,
  plain: `127.0.0.1:${declining.port}`,
}

const { ca, root, intermediate, server, client } = await pki()
const [rootCrl, cleanCrl, revokingCrl] = await Promise.all([
  makeCrl(root),
  makeCrl(intermediate),
  makeCrl(intermediate, { revoked: [server.cert] }),
])
const [rootHash, issuerHash] = await Promise.all(
  [root, intermediate].map(async ({ cert }) => `${await openssl('x509 -in cert -noout -hash', { cert })}`.trim()),
)
const FILES = {
  ca,
  other: WRONG_CA,
  empty: '',
  cert: client.cert,
  key: client.key,
  locked: createPrivateKey(client.key).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'sesame',
  }),
  'clean.crl': rootCrl + cleanCrl,
  'revoking.crl': rootCrl + revokingCrl,
  'partial.crl': rootCrl,
  [`clean/${rootHash}.r0`]: rootCrl,
  [`clean/${issuerHash}.r0`]: cleanCrl,
  [`revoking/${rootHash}.r0`]: rootCrl,
  [`revoking/${issuerHash}.r0`]: revokingCrl,
  'unhashed/list.crl': rootCrl + cleanCrl,
}
for (const [name, content] of Object.entries(FILES)) {
  await mkdir(dirname(join(folder.path, name)), { recursive: true })
  await writeFile(join(folder.path, name), content, { mode: 0o600 })
}

const TLS = 'TLSv1.3'
const MUTUAL = 'TLSv1.3 /CN=test client'
const REFUSED = 'refused'
const NONE = '--- ---'
const FULL = 'sslmode=verify-full&sslrootcert=~/ca'
const CERT = `${FULL}&sslcert=~/cert&sslkey=~/key`

/**
 * A row has the role and the server, the query (~ is the folder of FILES), what psql gets, and which drivers connect too:
 * pg, postgres.js 3 and postgres.js 4, first in workerd and then in Node. The others refuse; docs/drivers.md says why.
 */
const ROWS = [
  ['open@good', 'sslmode=disable', 'plain', 'yyy yyy'],
  ['open@good', 'sslmode=prefer', TLS, '--- -yy'],
  ['open@good', 'sslmode=require', TLS, '--- -yy'],
  ['open@good', 'sslmode=verify-ca', REFUSED],
  ['open@good', 'sslmode=verify-full', REFUSED],
  ['open@good', 'sslmode=verify_full', REFUSED],
  ['open@good', 'sslMode=require', REFUSED],
  ['open@good', 'ssl-mode=require', REFUSED],
  ['open@good', `sslmode=disable&${FULL}`, TLS, 'yyy y-y'],
  ['open@good', FULL, TLS, 'yyy y-y'],
  ['open@good', 'sslmode=verify-ca&sslrootcert=~/ca', TLS, 'yyy y-y'],
  ['open@good', 'sslmode=require&sslrootcert=~/ca', TLS, 'yyy y-y'],
  ['open@good', 'sslmode=require&sslrootcert=~/other', REFUSED],
  ['open@good', 'sslmode=verify-ca&sslrootcert=~/other', REFUSED],
  ['open@good', 'sslmode=verify-full&sslrootcert=~/other', REFUSED],
  ['open@good', 'sslmode=verify-full&sslrootcert=~/missing', REFUSED],
  ['open@good', 'sslmode=require&sslrootcert=~/empty', REFUSED],
  ['open@good', 'sslmode=verify-full&sslrootcert=system', REFUSED],
  ['open@good', 'sslmode=require&sslrootcert=system', REFUSED, NONE, 16],
  ['open@misnamed', FULL, REFUSED],
  ['open@misnamed', 'sslmode=verify-ca&sslrootcert=~/ca', TLS, '--- --y'],
  ['open@misnamed', 'sslmode=require&sslrootcert=~/ca', TLS, '--- --y'],
  ['open@plain', 'sslmode=prefer', 'plain', '-yy -yy'],
  ['open@plain', 'sslmode=require', REFUSED],
  ['open@plain', FULL, REFUSED],
  ['open@plain', 'requiressl=1', REFUSED],
  ['open@plain', 'sslmode=prefer&requiressl=1', REFUSED],
  ['open@good', 'requiressl=1&sslrootcert=~/ca', TLS, 'yyy yyy'],

  ['ada@good', CERT, MUTUAL, 'yyy y-y'],
  ['ada@good', FULL, REFUSED],
  ['ada@good', 'sslmode=require&sslcert=~/cert&sslkey=~/key', MUTUAL, '--- --y'],
  ['open@good', `${FULL}&sslcert=~/cert`, REFUSED],
  ['ada@good', `${FULL}&sslcert=~/cert&sslkey=~/locked&sslpassword=sesame`, MUTUAL, 'yyy y-y'],
  ['ada@good', `${FULL}&sslcert=~/cert&sslkey=~/locked&sslpassword=wrong`, REFUSED],
  ['open@good', `${CERT}&sslcertmode=disable`, TLS, 'yyy y-y', 16],
  ['open@good', `${CERT}&sslcertmode=require`, MUTUAL, 'yyy --y', 16],
  ['open@good', `${FULL}&sslcertmode=require`, REFUSED, NONE, 16],
  ['open@good', 'sslmode=disable&sslcertmode=require', REFUSED, NONE, 16],

  ['open@good', `${FULL}&sslcrl=~/clean.crl`, TLS, 'yyy y-y'],
  ['open@good', `${FULL}&sslcrl=~/revoking.crl`, REFUSED],
  ['open@good', `${FULL}&sslcrl=~/partial.crl`, REFUSED],
  ['open@good', 'sslmode=require&sslrootcert=~/ca&sslcrl=~/revoking.crl', REFUSED],
  ['open@good', `${FULL}&sslcrldir=~/clean`, TLS, 'yyy y-y'],
  ['open@good', `${FULL}&sslcrldir=~/revoking`, REFUSED],
  ['open@good', `${FULL}&sslcrldir=~/unhashed`, REFUSED],

  ['open@good', `${FULL}&ssl_max_protocol_version=TLSv1.2`, 'TLSv1.2', 'yyy y-y'],
  ['open@good', `${FULL}&ssl_min_protocol_version=tlsv1.3`, TLS, 'yyy y-y'],
  ['open@good', `${FULL}&ssl_min_protocol_version=TLSv1.3&ssl_max_protocol_version=TLSv1.2`, REFUSED],
  ['open@good', `${FULL}&ssl_max_protocol_version=TLSv1.1`, REFUSED],
  ['open@good', `${FULL}&ssl_min_protocol_version=1.3`, REFUSED],
  ['open@good', `${FULL}&sslsni=0`, TLS, 'yyy --y'],
  ['open@good', `${FULL}&sslsni=1&sslcompression=1&gssencmode=disable&requirepeer=nobody`, TLS, 'yyy y-y'],
  ['open@good', `${FULL}&gssencmode=require`, REFUSED],
  ['open@good', `${FULL}&service=missing`, REFUSED],
  ['open@good', `${FULL}&sslnegotiation=postgres`, TLS, 'yyy y-y', 17],
  ['open@good', `${FULL}&sslnegotiation=quick`, REFUSED, NONE, 17],
  ['open@good', 'sslmode=disable&sslnegotiation=direct', REFUSED, NONE, 17],

  ['scram@good', `${FULL}&channel_binding=require`, TLS, 'yyy y-y'],
  ['password@good', `${FULL}&channel_binding=require`, REFUSED],
  ['md5@good', `${FULL}&channel_binding=require`, REFUSED],
  ['open@good', `${FULL}&channel_binding=require`, REFUSED],
  ['scram@good', 'sslmode=disable&channel_binding=require', REFUSED],
  ['scram@good', 'channel_binding=require&sslrootcert=~/ca', TLS, 'yyy yyy'],
  ['scram@plain', 'sslmode=prefer&channel_binding=require', REFUSED],
  ['password@plain', 'sslmode=prefer&require_auth=md5', REFUSED, NONE, 16],
  ['scram@good', 'sslmode=disable&require_auth=scram-sha-256', 'plain', 'yyy yyy', 16],
  ['password@plain', 'channel_binding=require', REFUSED],
  ['password@good', `${FULL}&channel_binding=prefer`, TLS, 'yyy y-y'],
  ['scram@good', `${FULL}&channel_binding=disable`, TLS, 'yyy y-y'],
  ['scram@good', `${FULL}&channel_binding=required`, REFUSED],
  ['scram@good', `${FULL}&require_auth=scram-sha-256`, TLS, 'yyy y-y', 16],
  ['md5@good', `${FULL}&require_auth=password,md5`, TLS, 'yyy y-y', 16],
  ['open@good', `${FULL}&require_auth=none`, TLS, 'yyy y-y', 16],
  ['open@good', `${FULL}&require_auth=!none`, REFUSED, NONE, 16],
  ['open@good', `${FULL}&require_auth=scram-sha-256`, REFUSED, NONE, 16],
  ['password@good', `${FULL}&require_auth=!password`, REFUSED, NONE, 16],
  ['md5@good', 'sslmode=disable&require_auth=scram-sha-256', REFUSED, NONE, 16],
  ['md5@good', `${FULL}&require_auth=md5,!password`, REFUSED, NONE, 16],
]

/** PSQL may name a newer one than Debian's, which then also checks the rows that need a version in their last column. */
const PSQL = process.env.PSQL ?? 'psql'
const psqlVersion = Number(/\d+/.exec((await run(PSQL, ['--version'])).stdout)[0])

function psql(url) {
  // With this HOME it finds none of the user's own certificates.
  const env = { PATH: process.env.PATH, HOME: folder.path }
  return run(PSQL, ['--no-psqlrc', '--no-password', '-Atc', QUERY, url], { env }).then(
    ({ stdout }) => stdout.trim(),
    () => REFUSED,
  )
}

function urlOf(where, query, files) {
  const [role, name] = where.split('@')
  return `postgres://${role}:${encodeURIComponent(LOGIN.password)}@${SERVERS[name]}/postgres?${query.replaceAll('~', files)}`
}

async function drivers(where, query) {
  const body = JSON.stringify({ url: urlOf(where, query, '/tmp'), files: FILES })
  const inWorkerd = await (await worker.fetch('/', { method: 'POST', body })).json()
  return [...inWorkerd, ...(await connectAll(urlOf(where, query, folder.path), withPgTls, withPostgresTls))]
}

const connecting = (results) =>
  results
    .map((result) => (result.startsWith(REFUSED) ? '-' : 'y'))
    .join('')
    .replace(/^.../, '$& ')

test.each(ROWS)('%s ?%s', async (where, query, expected, connects = NONE, needsPsql = 0) => {
  if (psqlVersion >= needsPsql) expect(await psql(urlOf(where, query, folder.path))).toBe(expected)
  const results = await drivers(where, query)
  for (const result of results) if (!result.startsWith(REFUSED)) expect(result).toBe(expected)
  expect(connecting(results), results.join('\n')).toBe(connects)
})

describe('postgres.js 4 hides the sslmode of a URL that names files', () => {
  test('so a misspelt one cannot be refused, but the chain is checked', async () => {
    const query = 'sslmode=verify_full&sslrootcert=~/ca'
    expect(await psql(urlOf('open@good', query, folder.path))).toBe(REFUSED)
    expect(connecting(await drivers('open@good', query))).toBe('--y --y')
    expect(connecting(await drivers('open@good', query.replace('~/ca', '~/other')))).toBe(NONE)
  })

  test('so outside Workers, verify-ca without a CA cannot be told from require, unless withTls is given it', async () => {
    const query = 'sslmode=verify-ca&sslcert=~/cert&sslkey=~/key'
    const url = urlOf('open@good', query, folder.path)
    expect(await psql(url)).toBe(REFUSED)
    expect(connecting(await drivers('open@good', query))).toBe('--- --y')
    const results = await connectAll(url, withPgTls, (more) => withPostgresTls({ ...more, ssl: 'verify-full' }))
    expect(results[2]).toContain(REFUSED)
  })
})

test('sslaccept=strict is honoured or refused, and never ignored', async () => {
  expect(connecting(await drivers('open@good', 'sslmode=require&sslaccept=strict'))).toBe(NONE)
  const query = 'sslmode=require&sslrootcert=~/ca&sslaccept=strict'
  expect(connecting(await drivers('open@misnamed', query))).toBe(NONE)
  expect(connecting(await drivers('open@good', query))).toBe('yyy y-y')
})

describe("with uselibpqcompat=true, pg gives psql's result in workerd and in Node", () => {
  const rows = ROWS.filter(([, query]) => /^sslmode=(require|verify-ca)(&sslrootcert=~\/\w+)?$/.test(query))
  test.each(rows)('%s ?%s', async (where, query, expected) => {
    const [inWorkerd, , , inNode] = await drivers(where, `${query}&uselibpqcompat=true`)
    expect([inWorkerd, inNode].map((result) => result.replace(/:.*/s, ''))).toEqual([expected, expected])
  })
})
