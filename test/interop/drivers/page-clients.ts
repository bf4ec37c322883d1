// A page that uses unmodified drivers as a user would. It asks its parent what to do, and tells it what happened.
import { Buffer } from 'node:buffer'
import tls from 'node:tls'
import { bridge } from 'anywire/bridge'
import { useTransport } from 'anywire/compat/net'
import { withTls } from 'anywire/compat/pg'
import { ImapFlow } from 'imapflow'
import { Redis } from 'ioredis'
import mqtt from 'mqtt'
import pg from 'pg'
import postgres4 from 'postgres'
import postgres3 from 'postgres3'

const login = ({ host, port, user, password, tls }) => ({ host, port, user, password, database: 'postgres', ssl: tls })

async function echoOnPg(options, payload) {
  const pool = new pg.Pool(options)
  return (await pool.query('select $1::text as echo', [payload]).finally(() => pool.end())).rows[0].echo
}

const echoOnPostgres = (postgres, extras) => async (to) => {
  const sql = postgres({ ...login(to), ...extras })
  return (await sql`select ${to.payload}::text as echo`.finally(() => sql.end()))[0].echo
}

const imap =
  (secure) =>
  async ({ host, port, user, password, tls, payload }) => {
    const client = new ImapFlow({
      host,
      port,
      secure,
      doSTARTTLS: !secure,
      tls,
      auth: { user, pass: password },
      logger: false,
    })
    await client.on('error', () => {}).connect()
    await client.mailboxOpen('INBOX')
    const { uid } = await client.append('INBOX', `Subject: test\r\n\r\n${payload}`)
    const { source } = await client.fetchOne(uid, { source: true }, { uid: true })
    await client.logout()
    return source.toString().slice('Subject: test\r\n\r\n'.length)
  }

const clients = {
  pg: (to) => echoOnPg(login(to), to.payload),
  'pg with withTls': ({ host, port, user, password, tls, payload }) => {
    const connectionString = `postgres://${user}:${encodeURIComponent(password)}@${host}:${port}/postgres?channel_binding=require`
    return echoOnPg(withTls({ connectionString, ssl: tls }), payload)
  },
  postgres3: echoOnPostgres(postgres3, {}),
  postgres4: echoOnPostgres(postgres4, { channel_binding: 'require' }),
  imapflow: imap(true),
  'imapflow-starttls': imap(false),

  async ioredis({ host, port, tls, payload }) {
    const redis = new Redis({ host, port, tls, lazyConnect: true, retryStrategy: null })
    await new Promise((resolve, reject) => redis.on('error', reject).connect().then(resolve, reject))
    await redis.set('page', Buffer.from(payload))
    return redis.get('page').finally(() => redis.quit())
  },

  async mqtt({ host, port, tls: options, payload }) {
    const client = new mqtt.MqttClient(() => tls.connect({ host, port, ...options }), {
      reconnectPeriod: 0,
      timerVariant: 'native',
    })
    await new Promise((resolve, reject) => client.on('connect', resolve).on('error', reject).stream.on('error', reject))
    await client.subscribeAsync('echo')
    const received = new Promise((resolve) => client.on('message', (_, message) => resolve(message.toString())))
    await client.publishAsync('echo', payload, { qos: 1 })
    return received.finally(() => client.endAsync())
  },
}

/** Gives "echoed" if the payload came back whole, and otherwise the error. */
function attempt(name, to) {
  const late = new Promise((resolve) => setTimeout(resolve, 60_000, 'no answer'))
  const echoed = (result) => (result === to.payload ? 'echoed' : 'changed')
  return Promise.race([clients[name](to).then(echoed, (error) => `${error.code}: ${error.message}`), late])
}

export async function run({ bridgeUrl, ports, to, wrongCa }) {
  useTransport(bridge(bridgeUrl))
  const results = {}
  for (const [name, port] of Object.entries(ports)) {
    const refused = await attempt(name, { ...to, port, tls: { ...to.tls, ca: wrongCa } })
    // Each gets its own `tls`, because pg hides the key of the one that it is given.
    results[name] = { refused, trusted: await attempt(name, { ...to, port, tls: { ...to.tls } }) }
  }
  return results
}
