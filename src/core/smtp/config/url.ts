import { AnywireError } from '../../errors.ts'

const QUERY_NAMES = ['encryption', 'clientName']

/** The settings that `smtps://user:password@host:port?name=value` stands for. No message quotes any of the URL. */
export function parseSmtpUrl(input: string | URL): Record<string, string | number> {
  const url = parse(input)
  if (url.protocol !== 'smtp:' && url.protocol !== 'smtps:') throw invalid('must start with smtp:// or smtps://')
  // An unescaped "/", "?" or "#" in the password ends the authority early, which would make the user name the host.
  if (!url.hostname || url.pathname.length > 1 || url.hash || url.search.includes('@')) throw malformed()

  const settings: Record<string, string | number> = { host: decode(url.hostname) }
  if (url.port) settings.port = Number(url.port)
  if (url.username) settings.username = decode(url.username)
  if (url.password) settings.password = decode(url.password)
  url.searchParams.forEach((value, name) => {
    if (!QUERY_NAMES.includes(name) || name in settings) {
      throw invalid(
        `may have only ${QUERY_NAMES.join(' and ')} in its query, once each. Give other options as { url, … }`,
      )
    }
    settings[name] = value
  })
  if (url.protocol === 'smtps:') {
    settings.encryption ??= 'tls'
    if (settings.encryption !== 'tls')
      throw invalid('starts with smtps://, which means TLS, but names another encryption')
  }
  return settings
}

function parse(input: string | URL): URL {
  try {
    return new URL(input)
  } catch {
    // The platform's error quotes the URL with its password, so it is not passed on as `cause`.
    throw malformed()
  }
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw malformed()
  }
}

function malformed(): AnywireError {
  return invalid('must look like smtps://user:password@host:465. Pass the user and password through encodeURIComponent')
}

function invalid(rule: string): AnywireError {
  return new AnywireError('INVALID_ARGUMENT', `The SMTP URL ${rule}.`)
}
