// The options of every command that connects: trusted roots, a client certificate, and a proxy or bridge.

import { AnywireError, type Transport } from '../index.ts'
import { keyLogFile, systemRoots } from '../node.ts'
import { proxy } from '../proxy.ts'
import { cipherSuites, type GroupName, type TlsInfo, type TlsOptions } from '../tls.ts'
import { readCrls, readIdentity, readPfx, readTrust } from './certificate-files.ts'
import { type Arguments, usage } from './command.ts'
import { Failure } from './failure.ts'
import { warn } from './terminal.ts'

export const PROXY_OPTIONS = {
  proxy: { short: 'x', value: 'URL', help: 'Go through an http://, https:// or socks5:// proxy' },
  'proxy-ca': { value: 'FILE', help: 'The certificates to trust for an https:// proxy' },
}

const TLS_OPTIONS = {
  ca: { value: 'FILE', repeats: true, help: "Trust these certificates in place of Mozilla's roots" },
  'system-ca': { help: "Trust this machine's roots in place of Mozilla's" },
  'host-check': { value: 'MODE', help: 'With --ca: common-name counts the CN, and none checks only the chain' },
  crl: { value: 'FILE', repeats: true, help: 'Refuse the certificates that these lists revoke' },
  'require-crl': { help: 'Refuse a certificate that no --crl covers' },
  ocsp: { value: 'MODE', help: 'For a stapled answer: check (the default), require or off' },
  cert: { value: 'FILE', help: 'A client certificate, with its intermediates' },
  key: { value: 'FILE', help: 'Its private key, if that is not in the same file' },
  pfx: { value: 'FILE', help: 'A client certificate and its key, as a .pfx or .p12 file' },
  renegotiation: { help: 'Let a TLS 1.2 server ask for the client certificate late' },
  pin: { value: 'SHA256', repeats: true, help: 'Require this public key in the chain' },
  insecure: { short: 'k', help: 'Accept any certificate. Anyone on the path can then read along' },
  'server-name': { value: 'NAME', help: 'The name to send and verify, if it is not the host' },
  'tls-version': { value: '1.2|1.3', help: 'Offer only this version' },
  group: { value: 'NAMES', repeats: true, help: 'Offer only these key exchange groups, such as x25519' },
  legacy: { help: 'Also offer the CBC and RSA suites of old servers' },
}

export const NETWORK_OPTIONS = {
  ...TLS_OPTIONS,
  ...PROXY_OPTIONS,
  bridge: { value: 'URL', help: 'Go through a ws:// or wss:// bridge' },
  address: { value: 'IP', help: 'Dial this address, and still verify the host' },
  timeout: { value: 'SECONDS', help: 'The longest that any one wait may take' },
}

export const NETWORK_ENVIRONMENT = {
  ANYWIRE_KEY_PASSPHRASE: 'The passphrase of --key or --pfx, in place of a prompt',
  ANYWIRE_BRIDGE_TOKEN: 'The token for --bridge',
  SSLKEYLOGFILE: 'A file to append TLS secrets to, for Wireshark',
}

const GROUPS: readonly GroupName[] = ['X25519MLKEM768', 'x25519', 'secp256r1', 'secp384r1', 'secp521r1']

type NetworkArguments = Arguments<keyof typeof NETWORK_OPTIONS>

export interface Network {
  readonly tls: TlsOptions
  readonly transport: Transport | undefined
  readonly address: string | undefined
  /** In milliseconds. */
  readonly timeout: number | undefined
  readonly signal: AbortSignal
}

/** Reads and checks every file, so that a fault in one is never taken for the server's. */
export async function loadNetwork(args: NetworkArguments, signal: AbortSignal): Promise<Network> {
  args.exclude('system-ca', ['ca'])
  args.exclude('bridge', ['proxy'])
  args.require('key', 'cert')
  args.exclude('pfx', ['cert'])
  args.exclude('insecure', ['host-check', 'crl'])
  args.require('require-crl', 'crl')
  const hostCheck = args.choice('host-check', ['strict', 'common-name', 'none'])
  // A weaker host check needs --ca, because anyone can get a certificate from a public root.
  if (hostCheck !== 'strict') args.require('host-check', 'ca')
  const [cert, pfx, cas, crls] = [args.text('cert'), args.text('pfx'), args.all('ca'), args.all('crl')]
  const version = args.choice('tls-version', ['1.2', '1.3'])
  const timeout = timeoutOf(args.text('timeout'))
  const tls: TlsOptions = {
    ca: args.has('system-ca') ? systemRoots() : cas && (await readTrust('ca', cas, signal)),
    hostCheck,
    crl: crls && (await readCrls(crls, signal)),
    requireCrl: args.has('require-crl'),
    ocsp: args.choice('ocsp', ['check', 'require', 'off']),
    identity:
      cert !== undefined
        ? await readIdentity(cert, args.text('key'), signal)
        : pfx === undefined
          ? undefined
          : await readPfx(pfx, signal),
    renegotiation: args.has('renegotiation'),
    groups: args.choices('group', GROUPS),
    pins: args.all('pin'),
    dangerouslySkipVerification: args.has('insecure'),
    serverName: args.text('server-name'),
    versions: version && [version],
    cipherSuites: args.has('legacy') ? [...cipherSuites.recommended, ...cipherSuites.legacy] : undefined,
    keyLog: openKeyLog(),
    sessions: false,
  }
  if (args.has('insecure') && !args.has('pin')) warn("--insecure: the server's identity is not checked.")
  const transport = (await loadProxy(args, signal)) ?? (await loadBridge(args.text('bridge')))
  return { tls, transport, address: args.text('address'), timeout, signal }
}

export async function loadProxy(
  args: Arguments<keyof typeof PROXY_OPTIONS>,
  signal: AbortSignal,
): Promise<Transport | undefined> {
  args.require('proxy-ca', 'proxy')
  const url = proxyUrl(args)
  const path = args.text('proxy-ca')
  if (!url) return undefined
  return proxy(url, path === undefined ? {} : { tls: { ca: await readTrust('proxy-ca', [path], signal) } })
}

/** As in curl, a proxy with no scheme speaks HTTP, and an empty one is none. */
export function proxyUrl(args: Arguments<'proxy'>): string | undefined {
  const url = args.text('proxy')
  return url && !url.includes('://') ? `http://${url}` : url
}

/** The first option given that means nothing without TLS. */
export function firstTlsOption(args: NetworkArguments): string | undefined {
  return args.given().find((name) => name in TLS_OPTIONS)
}

export function summarizeTls({ version, cipherSuite, group }: TlsInfo): string {
  return [`TLS ${version}`, cipherSuite, group].filter(Boolean).join(', ')
}

async function loadBridge(url: string | undefined): Promise<Transport | undefined> {
  if (url === undefined) return undefined
  const [{ bridge }, { createWebSocket }] = await Promise.all([import('../bridge.ts'), import('../websocket.ts')])
  // The platform's TLS trusts what Node trusts, NODE_EXTRA_CA_CERTS included.
  const WebSocket = createWebSocket({ tls: { engine: 'platform' } })
  return bridge(url, { WebSocket, token: process.env.ANYWIRE_BRIDGE_TOKEN || undefined })
}

function openKeyLog(): TlsOptions['keyLog'] {
  try {
    return keyLogFile()
  } catch (error) {
    if (!(error instanceof AnywireError)) throw error
    throw new Failure('FILE', `SSLKEYLOGFILE: ${error.message}`)
  }
}

export function timeoutOf(seconds: string | undefined, option = 'timeout'): number | undefined {
  if (seconds === undefined) return undefined
  if (/^\d{0,6}\.?\d{1,6}$/.test(seconds) && Number(seconds) > 0) return Math.ceil(Number(seconds) * 1000)
  throw usage(`--${option} must be a number of seconds above 0, such as 10 or 0.5.`)
}
