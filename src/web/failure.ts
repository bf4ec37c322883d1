// Turns an error into what the page shows when a run fails.
import { AnywireError, type ErrorCode, type HostAndPort } from '../index.ts'
import { inPageTerms } from './advice.ts'
import { serverProblem } from './server.ts'
import type { Settings } from './settings.ts'
import { type Fact, messageOf, type Outcome } from './views.ts'

const TITLES: Record<ErrorCode, string> = {
  INVALID_ARGUMENT: 'A setting is wrong',
  UNSUPPORTED: 'That is not supported',
  CONNECT_FAILED: 'Could not connect',
  TIMEOUT: 'It took too long',
  CLOSED: 'The connection ended early',
  LIMIT: 'A limit was passed',
  TLS_ALERT: 'The server refused the handshake',
  TLS_PROTOCOL: 'The server broke the rules of TLS',
  TLS_NOT_TLS: 'The server does not speak TLS here',
  TLS_TRUNCATED: 'The connection was cut short',
  CERT_EXPIRED: 'The certificate has expired',
  CERT_NOT_YET_VALID: 'The certificate is not valid yet',
  CERT_HOST_MISMATCH: 'The certificate is for another name',
  CERT_UNTRUSTED: 'The certificate is not trusted',
  CERT_INVALID: 'The certificate is not acceptable',
  CERT_PIN_MISMATCH: 'The key is not the pinned one',
  CERT_REVOKED: 'The certificate has been revoked',
  KEY_INVALID: 'The key cannot be used',
  SMTP_REPLY: 'The server refused the mail',
  SMTP_AUTH: 'The login was refused',
  SMTP_INSECURE: 'The connection is not encrypted',
  SMTP_PROTOCOL: 'The server broke the rules of SMTP',
  HTTP_PROTOCOL: 'The server broke the rules of HTTP',
  HTTP_REDIRECT: 'The redirect cannot be followed',
  WEBSOCKET_REFUSED: 'The server refused the WebSocket',
  WEBSOCKET_PROTOCOL: 'The server broke the rules of WebSocket',
  BRIDGE_REFUSED: 'The bridge refused',
}

interface Attempt {
  form: HTMLFormElement
  settings: Settings
  /** Where the run last tried to connect. After a redirect, that is not what the form says. */
  destination: HostAndPort | undefined
}

export async function failureOf(error: unknown, { form, settings, destination }: Attempt): Promise<Outcome> {
  if (!(error instanceof AnywireError)) return { tone: 'bad', title: 'Failed', text: messageOf(error) }
  const facts: Fact[] = [
    ['Code', error.code],
    ['TLS alert', error.alert],
    ['Delivered', error.delivery],
    ['Worth retrying', error.transient === undefined ? undefined : error.transient ? 'yes' : 'no'],
  ]
  const failure = { tone: 'bad', title: TITLES[error.code], facts } as const
  if (error.code === 'BRIDGE_REFUSED' || error.code === 'CONNECT_FAILED') {
    const problem = await serverProblem('workbench')
    if (problem) return { ...failure, ...problem }
  }
  if (error.code !== 'BRIDGE_REFUSED' || !destination) return { ...failure, text: inPageTerms(error, form) }
  const { host, port } = destination
  const place = `${host.includes(':') ? `[${host}]` : host}:${port}`
  const text = `${place} is not among the destinations that the workbench may reach. To add it, start again with:`
  return { ...failure, text, command: startCommand(settings, place) }
}

/** The command that starts this workbench again, with one more destination. */
export function startCommand({ command, allow }: Settings, destination: string): string {
  // Double quotes keep a wildcard or brackets whole in sh, cmd and PowerShell alike.
  const flags = [...allow, destination].map((each) => `--allow ${/^[\w.:-]+$/.test(each) ? each : `"${each}"`}`)
  return [command, ...flags].join(' ')
}
