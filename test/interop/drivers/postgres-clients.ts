// A Worker that uses PostgreSQL's drivers as a user would. POST /name calls that function with the JSON body.

import { useTransport } from 'anywire/compat/net'
import { withTls as withPgTls } from 'anywire/compat/pg'
import { withTls } from 'anywire/compat/postgres'
import { proxy } from 'anywire/proxy'
import { sql as fragment } from 'drizzle-orm'
import { drizzle as drizzleOnPg } from 'drizzle-orm/node-postgres'
import { drizzle as drizzleOnPostgres } from 'drizzle-orm/postgres-js'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import postgres4 from 'postgres'
import postgres3 from 'postgres3'

const WHO = 'select ssl, client_dn, pid from pg_stat_ssl where pid = pg_backend_pid()'
const login = ({ host, port, user, password, tls }) => ({ host, port, user, password, database: 'postgres', ssl: tls })

async function withPool(options, use) {
  const pool = new pg.Pool(withPgTls(options))
  return use(pool).finally(() => pool.end())
}

async function withSql({ version, url, options }, use) {
  const postgres = version === 3 ? postgres3 : postgres4
  const sql = url ? postgres(url, withTls(options)) : postgres(withTls(options))
  return use(sql).finally(() => sql.end())
}

const echoOn = (version, extras) => (to) =>
  withSql(
    { version, options: { ...login(to), ...extras } },
    async (sql) => (await sql`select ${to.payload}::text as echo`)[0].echo,
  )

const clients = {
  async pg(to) {
    const client = new pg.Client(withPgTls({ ...login(to), enableChannelBinding: true }))
    let mechanism
    client.connection.once('authenticationSASLContinue', () => (mechanism = client.saslSession.mechanism))
    await client.connect()
    const { rows } = await client.query('select $1::text as echo', [to.payload]).finally(() => client.end())
    if (mechanism !== 'SCRAM-SHA-256-PLUS') throw new Error(`Logged in with ${mechanism}`)
    return rows[0].echo
  },
  postgres3: echoOn(3, {}),
  postgres4: echoOn(4, { channel_binding: 'require' }),

  /** Who the server takes three queries at once to be from. */
  async who({ driver, url, options }) {
    function thrice(query) {
      const queries = [1, 2, 3].map(() => query(`${WHO} and pg_sleep(0.05) is not null`))
      // postgres.js 3 never ends if it is told to while a connection is about to fail.
      return Promise.allSettled(queries).then(() => Promise.all(queries))
    }
    if (driver === 'pg') {
      return withPool({ connectionString: url, ...options }, (pool) =>
        thrice(async (text) => (await pool.query(text)).rows[0]),
      )
    }
    const version = Number(driver.at(-1))
    return withSql({ version, url, options }, (sql) => thrice(async (text) => (await sql.unsafe(text))[0]))
  },

  /** Cancels a long query once the server shows it running, and gives the query's error code. */
  cancel({ driver, ...to }) {
    const SLEEP = 'select pg_sleep(30)'
    async function whenRunning(query) {
      while ((await query(`select from pg_stat_activity where state = 'active' and query = '${SLEEP}'`)).length === 0);
    }
    if (driver !== 'pg') {
      return withSql({ version: Number(driver.at(-1)), options: login(to) }, async (sql) => {
        const query = sql.unsafe(SLEEP).execute()
        await whenRunning((text) => sql.unsafe(text))
        query.cancel()
        return query.catch(({ code }) => code)
      })
    }
    return withPool(login(to), async (pool) => {
      const client = await pool.connect()
      const query = client.query(new pg.Query(SLEEP))
      const failed = new Promise((resolve) => query.on('error', ({ code }) => resolve(code)))
      await whenRunning(async (text) => (await pool.query(text)).rows)
      new pg.Client(withPgTls(login(to))).cancel(client, query)
      return failed.finally(() => client.release())
    })
  },

  kysely: (to) =>
    withPool(login(to), (pool) =>
      new Kysely({ dialect: new PostgresDialect({ pool }) })
        .transaction()
        .execute((db) => db.selectFrom('pg_roles').select('rolname').where('rolname', '=', to.user).execute()),
    ),

  async drizzle(to) {
    const query = fragment`select rolname from pg_roles where rolname = ${to.user}`
    const onPg = await withPool(login(to), async (pool) => (await drizzleOnPg(pool).execute(query)).rows)
    const onPostgres = await withSql({ version: 3, options: login(to) }, async (sql) =>
      drizzleOnPostgres(sql).execute(query),
    )
    return [...onPg, ...onPostgres]
  },
}

export default {
  async fetch(request) {
    try {
      const input = await request.json()
      useTransport(input.proxyUrl && proxy(input.proxyUrl))
      return Response.json({ result: await clients[new URL(request.url).pathname.slice(1)](input) })
    } catch (error) {
      return Response.json({ error: `${error.code}: ${error.message}` })
    }
  },
}
