// An SMTP server that misbehaves on cue and records what it really took. It shares no protocol code with the client.
import { Reader, socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { bytes, text } from '../data.ts'

/** The three ways in which the client can send content. */
export const DIALECTS = {
  'in lockstep': [],
  'with PIPELINING': ['PIPELINING'],
  'with CHUNKING': ['CHUNKING'],
  'with PIPELINING and CHUNKING': ['PIPELINING', 'CHUNKING'],
}

/** A message that `server.subjects()` knows by `name`. */
export const mail = (name = 'hello', fields = {}) => ({
  from: 'shop@example.com',
  to: 'ada@example.org',
  subject: String(name),
  text: 'Hello\n.dot',
  ...fields,
})

/**
 * `script(step, context)` is called before each step: 'greeting', a verb, 'response' (to a challenge), 'content' (after
 * its first line) or 'end' (of the content). It may wait, and returns nothing to go on, or one of:
 * - a reply, sent in place of the step. A 421 also hangs up.
 * - 'cut' or 'stall', in place of the step.
 * - { after: 'cut' | 'stall' } to take the step and not answer, or { after: text } to answer and add that text.
 */
export function scriptedServer({ extensions = [], script = () => {}, identity = undefined } = {}) {
  const server = {
    received: [],
    commands: [],
    /** Each write of the client's, as text. */
    writes: [],
    connections: 0,
    /** How many sockets the client has not closed, now and at most. */
    open: 0,
    mostOpen: 0,
    subjects: () => server.received.map(({ data }) => /^Subject: (.*)\r$/m.exec(data)?.[1]),
    verbs: () => server.commands.map((line) => line.split(/[ :]/)[0]),
    /** Resolves when the server has read all that it ever will. */
    finished: () => Promise.all(sessions),
    /** Writes to the latest connection out of turn, or hangs up on it. */
    interject: (line) => (line ? latest.write(bytes(`${line}\r\n`)) : latest.close()),
    serve(socket) {
      latest = socket
      const session = new Session(socket, server, { extensions, script, identity, connection: ++server.connections })
      sessions.push(session.run().catch(() => socket.close()))
    },
    transport: {
      async connect() {
        const [near, far] = socketPair()
        server.serve(far)
        server.mostOpen = Math.max(server.mostOpen, ++server.open)
        let open = true
        const end = (how) => () => {
          if (open) server.open--
          open = false
          return near[how]()
        }
        const write = (data) => {
          server.writes.push(text(data.subarray(0, 4096)))
          return near.write(data)
        }
        return {
          read: () => near.read(),
          write,
          closeWrite: () => near.closeWrite(),
          close: end('close'),
          abort: end('abort'),
        }
      },
    },
    config: (fields = {}) => ({
      host: 'localhost',
      encryption: 'insecure',
      transport: server.transport,
      ...(extensions.includes('CHUNKING') && { chunking: true }),
      ...fields,
    }),
  }
  const sessions = []
  let latest
  return server
}

class Session {
  envelope = undefined
  chunks = []
  secure = false
  /** How many messages it has taken. */
  carried = 0

  constructor(socket, server, options) {
    Object.assign(this, { socket, reader: new Reader(socket), server }, options)
  }

  async run() {
    await this.step('greeting', () => '220 scripted.example ESMTP')
    for (;;) {
      const line = await this.line()
      const verb = line.split(/[ :]/)[0]
      this.server.commands.push(line)
      if (verb === 'BDAT') await this.chunk(line)
      else {
        const reply = await this.step(verb, () => this.answer(verb, line), line)
        if (reply.startsWith('221')) return this.socket.close()
        if (reply.startsWith('354')) await this.data()
        if (reply.startsWith('334')) await this.challenge()
        if (reply.startsWith('220')) await this.startTls()
      }
    }
  }

  answer(verb, line) {
    const address = /<(.*?)>/.exec(line)?.[1]
    if (verb === 'EHLO') {
      const lines = ['scripted.example', ...this.extensions, ...(this.identity && !this.secure ? ['STARTTLS'] : [])]
      return lines.map((each, index) => `250${index < lines.length - 1 ? '-' : ' '}${each}`).join('\r\n')
    }
    if (verb === 'MAIL') {
      if (this.envelope) return '503 5.5.1 Nested MAIL'
      this.envelope = { from: address, to: [] }
    } else if (verb === 'RCPT') {
      if (!this.envelope) return '503 5.5.1 Need MAIL'
      this.envelope.to.push(address)
    } else if (verb === 'RSET') this.reset()
    else if (verb === 'DATA') return this.envelope?.to.length ? '354 Go on' : '554 5.5.1 No valid recipients'
    return { HELO: '250 Hi', STARTTLS: '220 Ready', AUTH: '235 2.7.0 In', QUIT: '221 Bye' }[verb] ?? '250 2.0.0 Ok'
  }

  async challenge() {
    const line = await this.line()
    this.server.commands.push(line)
    if (
      (await this.step('response', () => (line === '*' ? '501 Cancelled' : '235 2.7.0 In'), line)).startsWith('334')
    ) {
      await this.challenge()
    }
  }

  async startTls() {
    this.socket = await tls.server(this.socket, { identity: this.identity })
    this.reader = new Reader(this.socket)
    this.secure = true
  }

  async data() {
    let refusal
    for (let line = await this.line(); line !== '.'; line = await this.line()) {
      if (this.chunks.push(`${line.replace(/^\./, '')}\r\n`) === 1) refusal = await this.midContent()
    }
    await this.step('end', () => refusal ?? this.accept())
    this.reset()
  }

  /** A failed BDAT leaves the envelope in place, as RFC 3030 allows, so a client that skips RSET mixes two messages. */
  async chunk(line) {
    const [, size, last] = line.split(' ')
    const refusal = this.chunks.length === 0 ? await this.midContent() : undefined
    this.chunks.push(text(await this.reader.readExactly(Number(size))))
    await this.step(last ? 'end' : 'BDAT', () => refusal ?? (last ? this.accept() : '250 2.0.0 Chunk taken'))
  }

  async midContent() {
    const action = await this.script('content', this.context())
    await this.disrupt(action?.after ?? action)
    return action
  }

  accept() {
    if (!this.envelope?.to.length) return '554 5.5.1 No valid recipients'
    this.server.received.push({ ...this.envelope, data: this.chunks.join(''), connection: this.connection })
    this.reset()
    this.carried++
    return `250 2.0.0 Queued as ${this.server.received.length}`
  }

  reset() {
    this.envelope = undefined
    this.chunks = []
  }

  context(line = '') {
    const { connection, secure, carried } = this
    const recipients = this.envelope?.to.length ?? 0
    return { line, connection, secure, carried, recipients, received: this.server.received.length }
  }

  async step(name, take, line) {
    const action = await this.script(name, this.context(line))
    const reply = typeof action === 'string' ? action : take()
    await this.disrupt(action?.after ?? action)
    await this.socket.write(bytes(`${reply}\r\n${action?.after ?? ''}`))
    if (reply.startsWith('421')) await this.disrupt('cut')
    return reply
  }

  async disrupt(action) {
    if (action === 'stall') await this.reader.discard()
    if (action === 'stall' || action === 'cut') throw new Error(action)
  }

  async line() {
    const line = await this.reader.readUntil('\r\n')
    if (line === null) throw new Error('The client has gone')
    return text(line)
  }
}

/** A script that takes `action` the `nth` time that `step` comes up. `script.fired` tells whether it has. */
export function at(step, action, nth = 1) {
  let seen = 0
  const script = (name) => {
    if (name !== step || ++seen !== nth) return undefined
    script.fired = true
    return typeof action === 'function' ? action() : action
  }
  return script
}

/** A promise, and the function that resolves it. */
export function gate() {
  let open
  const opened = new Promise((resolve) => {
    open = resolve
  })
  return { open, opened }
}

/** What a promise resolves to, or `{ error }`. */
export const outcomeOf = (promise) => promise.catch((error) => ({ error }))
