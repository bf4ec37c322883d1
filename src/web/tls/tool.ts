import { AnywireError, withDeadline } from '../../index.ts'
import { connect as connectSmtp } from '../../smtp.ts'
import { connect, type TlsInfo, type TlsOptions, type TlsSocket, type TlsTraceEvent } from '../../tls.ts'
import { type Certificate, verifyChain } from '../../x509.ts'
import { ClientCertificate } from '../client-certificate.ts'
import { destinationOf, followWithPort, group, hostAndPort, input, row, select, textOf } from '../fields.ts'
import { Expression, literal, Program } from '../program.ts'
import type { Settings } from '../settings.ts'
import { tlsCode, tlsFields, tlsOptions } from '../tls-fields.ts'
import type { Run, Tool } from '../tool.ts'
import type { Outcome } from '../views.ts'
import { chainCard } from './chain.ts'
import { ladderView } from './ladder.ts'

/** How long to wait for the server's answer to our certificate. */
const VERDICT_TIMEOUT = 2000
const HUNG_UP =
  'The server asked for a client certificate, and then hung up without an alert. Some servers refuse a client in that way.'

/** What the copied program does in place of `awaitVerdict`. */
const AWAIT_VERDICT = `// In TLS 1.3, a server refuses a client only after the handshake.
await socket.closeWrite().catch(() => {})
await withDeadline(socket, { timeout: ${VERDICT_TIMEOUT} }).read().catch((error) => {
  if (error.code === 'TLS_ALERT') throw error
})`

export function tlsTool(settings: Settings): Tool {
  const address = hostAndPort('example.com', 443)
  const start = select('Start with', 'start', [
    ['tls', 'TLS'],
    ['smtp', 'SMTP STARTTLS'],
  ])
  followWithPort(address, start, { tls: 443, smtp: 587 })
  return {
    id: 'tls',
    label: 'TLS',
    action: 'Connect',
    busy: 'Shaking hands…',
    empty: { title: 'No handshake yet', text: 'Connect to see each message of the handshake, and the certificates.' },
    fields: [
      group(
        'Server',
        address,
        row(start, input('ALPN', 'alpn', { placeholder: 'h2, http/1.1' })),
        ...tlsFields(settings),
      ),
    ],
    code: (form) => code(form, settings),
    run: (form, run) => inspect(form, settings, run),
  }
}

async function inspect(form: FormData, settings: Settings, run: Run): Promise<Outcome> {
  const options = { ...(await tlsOptions(form, settings)), alpn: alpnOf(form) }
  const { host } = destinationOf(form)
  const ladder = ladderView(host, run.show)
  const certificate = new ClientCertificate()
  let chain: Certificate[] = []
  const trace = (event: TlsTraceEvent): void => {
    if (event.type === 'message' && event.direction === 'received') chain = event.certificates ?? chain
    certificate.trace(event)
    ladder(event)
  }
  const { info, hungUp } = await shakeHands(form, { ...options, trace }, certificate, run).catch((error: unknown) => {
    const refusal = error instanceof AnywireError && error.code.startsWith('CERT_') ? error : undefined
    if (chain.length > 0) run.show(chainCard(chain, { refusal }))
    throw error
  })
  // The socket does not say which root its chain ended at.
  const verified = await verifyChain(chain, {
    host: options.serverName ?? host,
    ca: options.ca,
    hostCheck: options.hostCheck,
  })
  run.show(chainCard(chain, { verified }))
  return {
    tone: hungUp ? 'warning' : 'good',
    title: hungUp ? 'The server hung up after the handshake' : `Connected with TLS ${info?.version}`,
    text: hungUp ? HUNG_UP : undefined,
    facts: [
      ['Cipher suite', info?.cipherSuite],
      ['Key exchange', info?.group ?? 'RSA'],
      ['Signature', info?.signatureScheme],
      ['ALPN', info?.alpn],
      certificate.fact(options.identity !== undefined),
      ['Stapled OCSP', info?.revocation?.ocspProblem ?? info?.revocation?.ocsp],
      ['Checked by CRL', info?.revocation?.checkedByCrl.map(({ subject }) => subject)],
    ],
  }
}

async function shakeHands(
  form: FormData,
  tls: TlsOptions,
  certificate: ClientCertificate,
  { transport, signal }: Run,
): Promise<{ info: TlsInfo | undefined; hungUp: boolean }> {
  const dial = { ...destinationOf(form), transport, signal }
  if (form.get('start') === 'smtp') {
    // The EHLO that follows STARTTLS has already brought out any refusal.
    const client = await connectSmtp({ ...dial, encryption: 'starttls', tls })
    await client.close()
    return { info: client.tls, hungUp: false }
  }
  const socket = await connect({ ...dial, ...tls })
  try {
    const isUndecided = certificate.requested && socket.info.version === '1.3'
    return { info: socket.info, hungUp: isUndecided && (await awaitVerdict(socket, signal)) === 'hung up' }
  } finally {
    await socket.close()
  }
}

/**
 * In TLS 1.3 the client finishes before the server has checked its certificate, so a refusal comes after the handshake
 * (RFC 8446 §4.4.2.4). This says goodbye and waits for the answer. It rejects if that is an alert.
 */
async function awaitVerdict(socket: TlsSocket, signal: AbortSignal): Promise<'accepted' | 'hung up'> {
  // If this write fails, the read reports why.
  await socket.closeWrite().catch(() => {})
  try {
    await withDeadline(socket, { signal, timeout: VERDICT_TIMEOUT }).read()
    return 'accepted'
  } catch (error) {
    if (!(error instanceof AnywireError) || error.code === 'TLS_ALERT') throw error
    return error.code === 'TIMEOUT' ? 'accepted' : 'hung up'
  }
}

function code(form: FormData, settings: Settings): string {
  const isSmtp = form.get('start') === 'smtp'
  const program = new Program().use(`import { connect } from 'anywire/${isSmtp ? 'smtp' : 'tls'}'`)
  if (!isSmtp) program.use("import { withDeadline } from 'anywire'")
  const trace = new Expression('(event) => console.log(event.direction, event.name)')
  const tls = { ...tlsCode(form, settings, program), alpn: alpnOf(form), trace }
  const options = { ...destinationOf(form), ...(isSmtp ? { encryption: 'starttls', tls } : tls) }
  const name = isSmtp ? 'client' : 'socket'
  return program.finish(
    `const ${name} = await connect(${literal(options)})`,
    ...(isSmtp ? [] : [AWAIT_VERDICT]),
    `const { version, cipherSuite, group } = ${isSmtp ? 'client.tls' : 'socket.info'}`,
    'console.log(version, cipherSuite, group)',
    `await ${name}.close()`,
  )
}

function alpnOf(form: FormData): string[] | undefined {
  return textOf(form, 'alpn')?.match(/[^\s,]+/g) ?? undefined
}
