// A Worker that uses drivers as a user would, with `tls` aliased. POST /name sends `payload` there and back.
import { Buffer } from 'node:buffer'
import { once } from 'node:events'
import tls from 'node:tls'
import { ImapFlow } from 'imapflow'
import { Redis } from 'ioredis'
import { Kafka, logLevel, Partitioners } from 'kafkajs'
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

const clients = {
  async mysql2({ host, port, user, password, tls, payload }) {
    const connection = await mysql.createConnection({ host, port, user, password, ssl: tls, disableEval: true })
    const [[{ echo }]] = await connection.execute('select ? as echo', [payload])
    await connection.end()
    return echo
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
