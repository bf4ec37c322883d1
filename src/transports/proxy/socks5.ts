import { AnywireError } from '../../core/errors.ts'
import { encodeUtf8 } from '../../core/io/bytes.ts'
import { parseIp } from '../../core/io/host.ts'
import type { Reader } from '../../core/io/reader.ts'
import type { HostAndPort, Sink } from '../../core/io/socket.ts'
import type { Credentials } from './url.ts'

const VERSION = 5
const CONNECT = 1
const Method = { none: 0, password: 2, unacceptable: 0xff } as const
const AddressType = { ipv4: 1, name: 3, ipv6: 4 } as const

/** What each reply code means (RFC 1928 §6). */
const REPLIES = [
  'succeeded',
  'general failure',
  'connection not allowed by its rules',
  'network unreachable',
  'host unreachable',
  'connection refused',
  'TTL expired',
  'command not supported',
  'address type not supported',
]

/** Asks a SOCKS5 proxy for a connection (RFC 1928). Whatever follows its reply is left in `reader`. */
export async function socks5Connect(
  reader: Reader,
  sink: Sink,
  to: HostAndPort,
  credentials?: Credentials,
): Promise<void> {
  const methods = credentials ? [Method.none, Method.password] : [Method.none]
  await sink.write(Uint8Array.of(VERSION, methods.length, ...methods))
  const method = await readVersioned(reader)
  if (credentials && method === Method.password) await authenticate(reader, sink, credentials)
  else if (method !== Method.none) throw noMethod(method, credentials)

  await sink.write(Uint8Array.of(VERSION, CONNECT, 0, ...encodeAddress(to.host), to.port >> 8, to.port & 0xff))
  const reply = await readVersioned(reader)
  if (reply !== 0) throw failed(`It answered "${REPLIES[reply] ?? `code ${reply}`}".`)
  await skipBoundAddress(reader)
}

/** Logs in with a user name and a password (RFC 1929 §2). */
async function authenticate(reader: Reader, sink: Sink, { username, password }: Credentials): Promise<void> {
  await sink.write(Uint8Array.of(1, ...withLength(username), ...withLength(password)))
  // The version byte should be 1, but some servers send 5.
  const [, status] = await reader.readExactly(2)
  if (status !== 0) throw failed('It refused the user name or password.')
}

function encodeAddress(host: string): number[] {
  const address = parseIp(host)
  if (!address) return [AddressType.name, ...withLength(host)]
  return [address.length === 4 ? AddressType.ipv4 : AddressType.ipv6, ...address]
}

function withLength(text: string): number[] {
  const bytes = encodeUtf8(text)
  return [bytes.length, ...bytes]
}

/** The byte that follows the version. */
async function readVersioned(reader: Reader): Promise<number> {
  const [version, value = 0] = await reader.readExactly(2)
  if (version !== VERSION) throw failed("Its answer is not SOCKS5. Check the proxy URL's scheme and port.")
  return value
}

async function skipBoundAddress(reader: Reader): Promise<void> {
  const [, type] = await reader.readExactly(2)
  if (type === AddressType.ipv4) await reader.readExactly(4)
  else if (type === AddressType.ipv6) await reader.readExactly(16)
  else if (type === AddressType.name) await reader.readExactly((await reader.readExactly(1))[0] ?? 0)
  else throw failed(`Its reply has the unknown address type ${type}.`)
  await reader.readExactly(2)
}

function noMethod(method: number, credentials: Credentials | undefined): AnywireError {
  if (method !== Method.unacceptable && method !== Method.password) {
    return failed(`It chose authentication method ${method}, which was not offered.`)
  }
  if (credentials) return failed('It does not take a user name and password, or does not serve this client.')
  return failed('It requires authentication. Put user:password@ in the proxy URL.')
}

function failed(reason: string): AnywireError {
  return new AnywireError('CONNECT_FAILED', reason)
}
