import { WorkerMailer } from 'worker-mailer'
import { toBase64 } from '../src/core/io/bytes.ts'
import { login, mailRows, tlsRows } from './rows.ts'

tlsRows()
mailRows({
  // It uses the platform's TLS, which takes no private CA.
  async 'worker-mailer, in plain text'({ port }) {
    const mailer = await WorkerMailer.connect({
      host: '127.0.0.1',
      port,
      startTls: false,
      credentials: login,
      authType: 'plain',
      logLevel: 4,
    })
    const asText = ({ filename, content }) => ({ filename, content: content.toBase64?.() ?? toBase64(content) })
    return {
      send: (message) => mailer.send({ ...message, attachments: message.attachments?.map(asText) }),
      close: () => mailer.close(),
    }
  },
})
