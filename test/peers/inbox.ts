// nodemailer's smtp-server as an inbox on loopback.
import { buffer } from 'node:stream/consumers'
import { TLSSocket } from 'node:tls'
import { SMTPServer } from 'smtp-server'
import { pki } from './certificates.ts'
import { listenOnLoopback } from './loopback.ts'

// smtp-server asks for the protocol when a client hangs up in mid-handshake. Node 24.21 has freed the connection's
// OpenSSL state by then, and dies of a segmentation fault.
const { getProtocol } = TLSSocket.prototype
TLSSocket.prototype.getProtocol = function () {
  return this.destroyed ? null : getProtocol.call(this)
}

const refusal = (responseCode, message) => Object.assign(new Error(message), { responseCode })

/**
 * Takes user "ada" with `password` or `token`. It refuses recipients named unknown (550) or busy (450). Other options
 * are smtp-server's. The result has `ca`, and what arrived.
 */
export async function start({ password = 'correct horse', token = 'good-token', ...options } = {}) {
  const { ca, server: identity } = await pki()
  const messages = []
  const logins = []
  let connections = 0
  const server = new SMTPServer({
    ...identity,
    disableReverseLookup: true,
    authOptional: true,
    authMethods: ['PLAIN', 'LOGIN', 'CRAM-MD5', 'XOAUTH2'],
    onConnect(_, done) {
      connections++
      done()
    },
    onAuth(auth, _, done) {
      logins.push(auth.method)
      if (auth.method === 'XOAUTH2' && auth.accessToken !== token) return done(null, { data: { status: '401' } })
      const right = auth.method === 'CRAM-MD5' ? auth.validatePassword(password) : auth.password === password
      if (auth.username === 'ada' && (right || auth.method === 'XOAUTH2')) return done(null, { user: auth.username })
      done(refusal(535, 'Wrong user or password'))
    },
    onRcptTo({ address }, _, done) {
      if (address.startsWith('unknown')) return done(refusal(550, 'No such user'))
      done(address.startsWith('busy') ? refusal(450, 'Try later') : null)
    },
    async onData(stream, session, done) {
      const raw = await buffer(stream).catch(() => undefined)
      if (!raw) return
      const { mailFrom, rcptTo } = session.envelope
      messages.push({
        from: mailFrom.address,
        to: rcptTo.map(({ address }) => address),
        mailParameters: mailFrom.args || {},
        recipientParameters: rcptTo.map(({ args }) => args || {}),
        clientName: session.hostNameAppearsAs,
        user: session.user,
        secure: session.secure,
        raw: raw.toString(),
      })
      done(null, `Queued as ${messages.length}`)
    },
    ...options,
  })
  // Clients that hang up on purpose show up here.
  server.on('error', () => {})
  const { port, close } = await listenOnLoopback(server.server)
  return { port, ca, close, messages: () => messages, logins: () => logins, connections: () => connections }
}
