import { AnywireError } from '../../core/errors.ts'
import { encodeUtf8 } from '../../core/io/bytes.ts'
import { normalizeHost } from '../../core/io/host.ts'
import type { HostAndPort } from '../../core/io/socket.ts'

/** A proxy's URL, checked. */
export interface ProxyUrl extends HostAndPort {
  protocol: 'http' | 'https' | 'socks5'
  credentials: Credentials | undefined
}

export interface Credentials {
  username: string
  password: string
}

// No portable API resolves names, so socks5: leaves that to the proxy just as socks5h: does.
const SCHEMES: Record<string, Pick<ProxyUrl, 'protocol' | 'port'>> = {
  'http:': { protocol: 'http', port: 80 },
  'https:': { protocol: 'https', port: 443 },
  'socks5:': { protocol: 'socks5', port: 1080 },
  'socks5h:': { protocol: 'socks5', port: 1080 },
}

const ENCODE_THEM = 'Percent-encode the user name and password with encodeURIComponent.'

/** No error quotes the URL or has the parser's error as its cause: in a mistyped URL, any part may be the password. */
export function parseProxyUrl(input: string | URL): ProxyUrl {
  const url = toUrl(input)
  const scheme = SCHEMES[url.protocol]
  if (!scheme) throw invalid('must start with http://, https://, socks5:// or socks5h://.')
  if (url.pathname.length > 1 || url.search || url.hash) {
    throw invalid(`cannot have a path, a query or a fragment. ${ENCODE_THEM}`)
  }
  if (url.port === '0') throw invalid('cannot have port 0.')
  const { protocol, port } = scheme
  return {
    protocol,
    host: normalizeHost(decode(url.hostname), "The proxy's host"),
    port: url.port ? Number(url.port) : port,
    credentials: url.username || url.password ? credentialsOf(url, protocol) : undefined,
  }
}

function toUrl(input: string | URL): URL {
  try {
    return new URL(input)
  } catch {
    throw invalid(`is not a URL such as http://user:password@proxy.example:3128. ${ENCODE_THEM}`)
  }
}

function credentialsOf(url: URL, protocol: ProxyUrl['protocol']): Credentials {
  const username = decode(url.username)
  const password = decode(url.password)
  if (protocol === 'socks5' && [username, password].some((text) => encodeUtf8(text).length > 255)) {
    throw invalid('has a user name or password over the 255 bytes that SOCKS5 allows.')
  }
  // RFC 7617 §2: the proxy would take what follows the colon for the password.
  if (protocol !== 'socks5' && username.includes(':')) {
    throw invalid('has a colon in its user name, which Basic authentication cannot carry.')
  }
  return { username, password }
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw invalid(`has a "%" that is not part of percent-encoded UTF-8. ${ENCODE_THEM}`)
  }
}

function invalid(problem: string): AnywireError {
  return new AnywireError('INVALID_ARGUMENT', `The proxy URL ${problem}`)
}
