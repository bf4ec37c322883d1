// A Worker that uses drivers as a user would, with `tls` aliased. POST /name sends `payload` there and back.
import { Buffer } from 'node:buffer'
import { once } from 'node:events'
import { PassThrough, Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import tls from 'node:tls'
import { connect as connectNats } from '@nats-io/transport-node'
import { Client as FtpClient } from 'basic-ftp'
import { ImapFlow } from 'imapflow'
import { Redis } from 'ioredis'
import { Kafka, logLevel, Partitioners } from 'kafkajs'
import { Client as LdapClient } from 'ldapts'
import { MongoClient } from 'mongodb'
import mqtt from 'mqtt'
import mysql from 'mysql2/promise'
import nodemailer from 'nodemailer'
import { createClient } from 'redis'
import { Connection, Request } from 'tedious'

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

/** SMTP has no way back, so the server's answer stands in for that. */
const smtp =
  (secure) =>
  async ({ host, port, tls, payload }) => {
    const transport = nodemailer.createTransport({ host, port, secure, requireTLS: true, tls, name: 'client.test' })
    const { response } = await transport.sendMail({
      envelope: { from: 'a@example.test', to: 'b@example.test' },
      raw: payload,
    })
    return response
  }

const ldap =
  (secure) =>
  async ({ host, port, user, password, tls, payload }) => {
    const client = new LdapClient(
      secure ? { url: `ldaps://${host}:${port}`, tlsOptions: tls } : { url: `ldap://${host}:${port}` },
    )
    if (!secure) await client.startTLS({ ...tls, host })
    await client.bind(`cn=${user},dc=test`, password)
    await client.add('dc=test', { objectClass: ['dcObject', 'organization'], o: 'test', userPassword: payload })
    const { searchEntries } = await client.search('dc=test', { attributes: ['userPassword'] })
    await client.del('dc=test')
    // Only after a success: once a StartTLS connection has broken, this never settles, on Node's own TLS too.
    await client.unbind()
    return searchEntries[0].userPassword
  }

const ftp =
  (secure) =>
  async ({ host, port, tls, payload }) => {
    const client = new FtpClient()
    try {
      await client.access({ host, port, secure, secureOptions: tls })
      await client.uploadFrom(Readable.from([Buffer.from(payload)]), 'echo')
      const download = new PassThrough()
      return (await Promise.all([text(download), client.downloadTo(download, 'echo')]))[0]
    } finally {
      client.close()
    }
  }

const clients = {
  ldapts: ldap(true),
  'ldapts-starttls': ldap(false),
  'basic-ftp': ftp(true),
  'basic-ftp-implicit': ftp('implicit'),

  async nats({ host, port, tls, payload }) {
    const nats = await connectNats({ servers: `${host}:${port}`, tls, resolve: false, reconnect: false })
    nats.subscribe('echo', { callback: (_, message) => message.respond(message.data) })
    const answer = await nats.request('echo', payload, { timeout: 30_000 }).finally(() => nats.close())
    return answer.string()
  },

  async mysql2({ host, port, user, password, tls, payload }) {
    const connection = await mysql.createConnection({ host, port, user, password, ssl: tls, disableEval: true })
    const [[{ echo }]] = await connection.execute('select ? as echo', [payload])
    await connection.end()
    return echo
  },

  /** The manual warns that the driver ignores the parameter that MySQL's own clients know. */
  'mysql2-url': ({ host, port, user, password }) =>
    mysql.createConnection({
      uri: `mysql://${user}:${encodeURIComponent(password)}@${host}:${port}/?ssl-mode=REQUIRED`,
      disableEval: true,
    }),

  async x509({ host, port, tls: options }) {
    const socket = tls.connect({ host, port, ...options })
    await once(socket, 'secureConnect')
    const { subject, issuerCertificate } = socket.getPeerX509Certificate()
    socket.destroy()
    return [subject, issuerCertificate.subject]
  },

  async ioredis({ host, port, tls, payload }) {
    const redis = new Redis({ host, port, tls, lazyConnect: true, retryStrategy: null })
    await new Promise((resolve, reject) => redis.on('error', reject).connect().then(resolve, reject))
    await redis.set('ioredis', payload)
    return redis.get('ioredis').finally(() => redis.quit())
  },

  async redis({ host, port, tls, payload }) {
    const socket = { host, port, tls: true, ...tls, reconnectStrategy: false }
    const redis = await createClient({ socket, maintNotifications: 'disabled' })
      .on('error', () => {})
      .connect()
    await redis.set('redis', payload)
    return redis.get('redis').finally(() => redis.close())
  },

  imapflow: imap(true),
  'imapflow-starttls': imap(false),
  nodemailer: smtp(true),
  'nodemailer-starttls': smtp(false),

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

  async mongodb({ host, port, tls, payload }) {
    const client = new MongoClient(`mongodb://${host}:${port}`, { tls: true, ...tls, serverSelectionTimeoutMS: 2500 })
    return (
      await client
        .db()
        .command({ echo: payload })
        .finally(() => client.close())
    ).echo
  },

  async kafkajs({ host, port, tls, payload }) {
    const kafka = new Kafka({
      brokers: [`${host}:${port}`],
      ssl: tls,
      connectionTimeout: 10_000,
      retry: { retries: 0 },
      logLevel: logLevel.NOTHING,
    })
    const producer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner })
    await producer.connect()
    const [{ errorCode }] = await producer.send({ topic: 'echo', messages: [{ value: Buffer.from(payload) }] })
    await producer.disconnect()
    return errorCode
  },

  async tedious({ host, port, user, password, tls, payload }) {
    const authentication = { type: 'default', options: { userName: user, password } }
    const connection = new Connection({
      server: host,
      authentication,
      options: { port, encrypt: true, cryptoCredentialsDetails: tls },
    })
    await new Promise((resolve, reject) =>
      connection.on('error', reject).connect((error) => (error ? reject(error) : resolve())),
    )
    const rows = []
    await new Promise((resolve, reject) => {
      const request = new Request(`echo ${payload}`, (error) => (error ? reject(error) : resolve()))
      connection.execSqlBatch(request.on('row', ([{ value }]) => rows.push(value)))
    })
    await Promise.all([once(connection, 'end'), connection.close()])
    return rows.join('')
  },
}

export default {
  async fetch(request) {
    try {
      return Response.json({ result: await clients[new URL(request.url).pathname.slice(1)](await request.json()) })
    } catch (error) {
      return Response.json({ error: `${error.code}: ${error.message}` })
    }
  },
}
