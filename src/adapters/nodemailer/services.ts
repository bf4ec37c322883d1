import type { SmtpConfig } from '../../core/smtp/config/config.ts'

/** Each provider's host and port, and then its names. Port 465 means TLS from the first byte, and others STARTTLS. */
// biome-ignore format: a table
const SERVICES: readonly (readonly [host: string, port: number, ...names: string[]])[] = [
  ['smtp.126.com', 465, '126'],
  ['smtp.163.com', 465, '163'],
  ['smtp.1und1.de', 465, '1und1'],
  ['smtp.aliyun.com', 465, 'aliyun', 'aliyun.com'],
  ['smtp.aol.com', 465, 'aol', 'aol.com'],
  ['smtps.aruba.it', 465, 'aruba', 'arubapec', 'aruba.it', 'pec.aruba.it'],
  ['smtpauths.bluewin.ch', 465, 'bluewin', 'bluewin.ch'],
  ['smtps.bol.com.br', 587, 'bol', 'bol.com.br'],
  ['smtp-relay.brevo.com', 587, 'brevo', 'sendinblue'],
  ['disroot.org', 587, 'disroot', 'disroot.org'],
  ['smtp.elasticemail.com', 465, 'elasticemail'],
  ['smtp.ethereal.email', 587, 'ethereal', 'ethereal.email'],
  ['smtp.fastmail.com', 465, 'fastmail', 'fastmail.com', 'fastmail.fm'],
  ['smtp.feishu.cn', 465, 'feishu', 'feishumail', 'www.feishu.cn'],
  ['smtp.forwardemail.net', 465, 'forwardemail', 'fe', 'forwardemail.net'],
  ['mail.gandi.net', 587, 'gandi', 'gandimail'],
  ['smtp.gmail.com', 465, 'gmail', 'googlemail', 'gmail.com', 'googlemail.com'],
  ['smtp-relay.gmail.com', 465, 'gmailworkspace', 'googleworkspacemail'],
  ['mail.gmx.com', 587, 'gmx', 'gmx.com', 'gmx.net', 'gmx.de'],
  ['smtpout.secureserver.net', 465, 'godaddy'],
  ['smtp-mail.outlook.com', 587, 'hotmail', 'outlook', 'hotmail.com', 'outlook.com'],
  ['smtp.mail.me.com', 587, 'icloud', 'me', 'mac', 'icloud.com', 'me.com', 'mac.com'],
  ['mail.infomaniak.com', 587, 'infomaniak', 'ik.me', 'ikmail.com', 'etik.com'],
  ['smtp.kolabnow.com', 465, 'kolabnow', 'kolab', 'kolabnow.com'],
  ['smtp.mail.ru', 465, 'mail.ru'],
  ['smtp.mailersend.net', 587, 'mailersend'],
  ['smtp.mailgun.org', 465, 'mailgun'],
  ['in-v3.mailjet.com', 587, 'mailjet'],
  ['live.smtp.mailtrap.io', 587, 'mailtrap'],
  ['smtp.mandrillapp.com', 587, 'mandrill'],
  ['smtp.naver.com', 587, 'naver'],
  ['smtp.postmarkapp.com', 587, 'postmark', 'postmarkapp'],
  ['smtp.protonmail.ch', 587, 'proton', 'protonmail', 'proton.me', 'protonmail.com', 'protonmail.ch', 'pm.me'],
  ['smtp.qq.com', 465, 'qq', 'qq.com'],
  ['smtp.exmail.qq.com', 465, 'qqex', 'qqenterprise', 'exmail.qq.com'],
  ['smtp.resend.com', 465, 'resend'],
  ['smtp.runbox.com', 465, 'runbox', 'runbox.com'],
  ['smtp.sendgrid.net', 587, 'sendgrid'],
  ['smtp.seznam.cz', 465, 'seznam', 'seznamemail', 'seznam.cz', 'email.cz', 'post.cz', 'spoluzaci.cz'],
  ['mail.smtp2go.com', 2525, 'smtp2go'],
  ['smtp.sparkpostmail.com', 587, 'sparkpost', 'sparkpostmail', 'sparkpost.com'],
  ['smtp.mail.yahoo.com', 465, 'yahoo', 'yahoo.com'],
  ['smtp.yandex.ru', 465, 'yandex', 'yandex.ru', 'yandex.com'],
  ['smtp.zoho.com', 465, 'zoho'],
]

/** Where a provider takes mail. `service` is its name in any spelling, or an address at it. */
export function findService(service: string): Pick<SmtpConfig, 'host' | 'port' | 'preset' | 'region'> | undefined {
  const name = service.toLowerCase().replace(/^.*@|[^a-z\d.-]/g, '')
  if (/^ses(-|$)/.test(name)) return { preset: 'ses', region: name.slice(4) || 'us-east-1', port: 465 }
  if (name === 'outlook365') return { preset: 'microsoft365', port: 587 }
  const found = SERVICES.find((row) => row.includes(name, 2))
  return found && { host: found[0], port: found[1] }
}
