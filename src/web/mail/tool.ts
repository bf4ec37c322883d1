import { type Encryption, type SendResult, type SmtpConfig, type SmtpMessage, send } from '../../smtp.ts'
import { ClientCertificate } from '../client-certificate.ts'
import * as fields from '../fields.ts'
import { exactText, filesOf, input, row, textArea, textOf } from '../fields.ts'
import { checkReadable } from '../files.ts'
import { count } from '../format.ts'
import { literal, Program, unlessEmpty } from '../program.ts'
import type { Settings } from '../settings.ts'
import { tlsCode, tlsFields, tlsOptions } from '../tls-fields.ts'
import type { Run, Tool } from '../tool.ts'
import { describeTls, disclosure, type Fact, type Outcome } from '../views.ts'
import { dialogueView } from './dialogue.ts'
import { receivedCard } from './received.ts'

const ENCRYPTIONS: [Encryption, string][] = [
  ['starttls', 'STARTTLS, required (port 587)'],
  ['tls', 'TLS from the start (port 465)'],
  ['none', 'None, and no password in the clear'],
  ['insecure', 'None, even for the password'],
]

export function mailTool(settings: Settings): Tool {
  return {
    id: 'mail',
    label: 'Mail',
    action: 'Send',
    busy: 'Sending…',
    empty: { title: 'Nothing sent yet', text: 'Send a message to watch the SMTP dialogue as it happens.' },
    fields: [
      fields.group(
        'Message',
        input('From', 'from', { required: true, placeholder: 'Ada <ada@example.com>' }),
        input('To', 'to', { placeholder: 'grace@example.org, alan@example.org' }),
        input('Subject', 'subject'),
        textArea('Text', 'text', { rows: '2' }),
        fields.filePicker('Attachments', 'attachments', true),
        disclosure(
          'HTML and copies',
          textArea('HTML', 'html', { class: 'mono', rows: '5' }),
          row(input('Cc', 'cc'), input('Bcc', 'bcc')),
        ),
      ),
      fields.group(
        'Server',
        ...addressFields(),
        row(input('Username', 'username'), input('Password', 'password', { type: 'password' })),
        ...tlsFields(settings),
      ),
    ],
    code: (form) => code(form, settings),
    run: (form, run) => sendMail(form, settings, run),
  }
}

function addressFields(): HTMLElement[] {
  const address = fields.hostAndPort('smtp.example.com', 587)
  const encryption = fields.select('Encryption', 'encryption', ENCRYPTIONS)
  fields.followWithPort(address, encryption, { starttls: 587, tls: 465, none: 587, insecure: 587 })
  return [address, encryption]
}

async function sendMail(form: FormData, settings: Settings, { transport, signal, show }: Run): Promise<Outcome> {
  const server = serverOf(form)
  const certificate = new ClientCertificate()
  const tls = isEncrypted(server) ? { ...(await tlsOptions(form, settings)), trace: certificate.trace } : undefined
  const attachments = filesOf(form, 'attachments')
  await Promise.all(attachments.map(checkReadable))
  const dialogue = dialogueView(show)
  const result = await send(
    { ...messageOf(form), attachments },
    { ...server, password: exactText(form, 'password'), tls, transport, signal, trace: dialogue },
  )
  const isLocal = server.port === settings.local?.inboxPort && ['localhost', '127.0.0.1'].includes(server.host ?? '')
  if (isLocal) show(await receivedCard(result.response))
  return outcomeOf(result, certificate.fact(tls?.identity !== undefined))
}

function code(form: FormData, settings: Settings): string {
  const program = new Program().use("import { send } from 'anywire/smtp'")
  const attachments = filesOf(form, 'attachments').map((file) => ({
    filename: file.name,
    contentType: file.type || undefined,
    content: program.file(file),
  }))
  const server = serverOf(form)
  const config = {
    ...server,
    password: (server.username ?? exactText(form, 'password')) && program.secret('SMTP_PASSWORD'),
    tls: isEncrypted(server) ? unlessEmpty(tlsCode(form, settings, program)) : undefined,
  }
  return program.finish(
    `const message = ${literal({ ...messageOf(form), attachments: unlessEmpty(attachments) })}`,
    `const result = await send(message, ${literal(config)})`,
    'console.log(result.accepted, result.rejected)',
  )
}

function messageOf(form: FormData): SmtpMessage {
  const [from, to, cc, bcc, subject] = ['from', 'to', 'cc', 'bcc', 'subject'].map((name) => textOf(form, name))
  return { from, to, cc, bcc, subject, text: exactText(form, 'text'), html: exactText(form, 'html') }
}

function serverOf(form: FormData): SmtpConfig {
  const [encryption] = ENCRYPTIONS.find(([name]) => name === form.get('encryption')) ?? []
  return { ...fields.destinationOf(form), encryption, username: textOf(form, 'username') }
}

function isEncrypted({ encryption }: SmtpConfig): boolean {
  return encryption === 'tls' || encryption === 'starttls'
}

function outcomeOf({ accepted, rejected, unknown, response, tls }: SendResult, certificate: Fact): Outcome {
  const refused = rejected.length > 0 ? `, refused for ${rejected.length}` : ''
  return {
    tone: refused || unknown?.length ? 'warning' : 'good',
    title: `Accepted for ${count(accepted.length, 'recipient')}${refused}`,
    facts: [
      ['Accepted', accepted],
      ['Refused', rejected.map(({ address, reply }) => `${address}: ${reply.code} ${reply.text}`)],
      ['May or may not have it', unknown],
      ['Reply', response],
      ['Connection', describeTls(tls)],
      certificate,
    ],
  }
}
