// Connects with each PostgreSQL driver by a connection string alone. It runs both in Node and in a Worker.
import pg from 'pg'
import postgres4 from 'postgres'
import postgres3 from 'postgres3'

/** How the server sees the connection: "plain", or the version of TLS and the client's name if it sent a certificate. */
export const QUERY = `select coalesce(version, 'plain') || coalesce(' ' || client_dn, '') as seen
  from pg_stat_ssl where pid = pg_backend_pid()`

/** Gives the result of `QUERY` for pg, postgres.js 3 and postgres.js 4. A failure is "refused", and its message. */
export function connectAll(url, withPgTls, withPostgresTls) {
  async function withPg() {
    const client = new pg.Client(withPgTls(url)).on('error', () => {})
    await client.connect()
    return (await client.query(QUERY).finally(() => client.end())).rows
  }
  const withPostgres = (postgres) => async () => {
    const sql = postgres(url, withPostgresTls({ max: 1, fetch_types: false }))
    return sql.unsafe(QUERY).finally(() => sql.end({ timeout: 1 }))
  }
  const attempts = [withPg, withPostgres(postgres3), withPostgres(postgres4)]
  return Promise.all(
    attempts.map((attempt) =>
      attempt().then(
        ([{ seen }]) => seen,
        ({ message }) => `refused: ${message}`,
      ),
    ),
  )
}
