// The options with which `anywire send` gets an OAuth token for itself.
import { randomUUID } from 'node:crypto'
import { access, constants, realpath, rename, rm, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { AnywireError, type Transport } from '../../index.ts'
import { systemRoots } from '../../node.ts'
import { type OAuthTokenOptions, oauthToken, type TokenFunction } from '../../smtp.ts'
import { inCommandTerms } from '../advice.ts'
import { readIdentity, readPfx, readTrust } from '../certificate-files.ts'
import { type Arguments, usage } from '../command.ts'
import { Failure, fileFailure } from '../failure.ts'
import { type NamedFile, nameOf } from '../files.ts'
import { readSecret } from '../secrets.ts'
import { warn } from '../terminal.ts'
import { readText } from '../text-file.ts'

export const OAUTH_OPTIONS = {
  oauth: { value: 'PROVIDER', help: 'Log in with an OAuth token from microsoft365 or gmail' },
  'token-url': { value: 'URL', help: "Get the token here, and not from the provider's usual endpoint" },
  tenant: { value: 'ID', help: "For microsoft365: the directory's ID or domain" },
  'client-id': { value: 'ID', help: "The application's ID. Its secret comes from the environment or a prompt" },
  'oauth-cert': { value: 'FILE', help: "The application's certificate, in place of a secret" },
  'oauth-key': { value: 'FILE', help: 'Its private key, if that is not in the same file' },
  'oauth-pfx': { value: 'FILE', help: 'That certificate and its key, as a .pfx or .p12 file' },
  'refresh-token-file': { value: 'FILE', help: "A user's refresh token. A new one is written back to the file" },
  'service-account': { value: 'FILE', help: "A Google service account's JSON key, to act for --user" },
  scope: { value: 'SCOPES', help: "The scopes to ask for, in place of the provider's usual ones" },
  'oauth-ca': { value: 'FILE', help: 'The certificates to trust for the token endpoint' },
}

const CLIENT_SECRET = 'ANYWIRE_OAUTH_SECRET'

export const OAUTH_ENVIRONMENT = { [CLIENT_SECRET]: 'The client secret of --client-id, in place of a prompt' }

type OAuthArguments = Arguments<keyof typeof OAUTH_OPTIONS | 'system-ca'>

/** What the command calls each of `oauthToken`'s options. */
const NAMES = {
  provider: '--oauth',
  tokenUrl: '--token-url',
  tenant: '--tenant',
  clientId: '--client-id',
  clientSecret: CLIENT_SECRET,
  identity: '--oauth-cert',
  refreshToken: '--refresh-token-file',
  serviceAccount: '--service-account',
  scope: '--scope',
  user: '--user',
}

/** Returns the first OAuth option that was given. */
export function firstOAuthOption(args: OAuthArguments): string | undefined {
  return args.given().find((name) => name in OAUTH_OPTIONS)
}

/** Reads every file and checks the options. The token is asked for at the login, over the mail's own `transport`. */
export async function loadOAuth(
  args: OAuthArguments,
  user: string,
  transport: Transport | undefined,
  signal: AbortSignal,
): Promise<TokenFunction> {
  const provider = args.choice('oauth', ['microsoft365', 'gmail'])
  const tokenUrl = args.text('token-url')
  if (!provider && tokenUrl === undefined) throw usage(`--${firstOAuthOption(args)} needs --oauth or --token-url.`)
  args.exclude('service-account', ['client-id', 'oauth-cert', 'oauth-key', 'oauth-pfx', 'refresh-token-file'])
  const keyFile = fileOf(args, 'service-account')
  const caller = keyFile
    ? { serviceAccount: await readText(keyFile, undefined, signal), user }
    : await readClient(args, signal)
  const fetch = await loadFetch(args, transport, signal)
  const options = { provider, tokenUrl, tenant: args.text('tenant'), scope: args.text('scope'), fetch, ...caller }
  try {
    const getToken = oauthToken(options)
    return async (request) => Promise.resolve(getToken(request)).catch(rethrowInOurTerms)
  } catch (error) {
    return rethrowInOurTerms(error)
  }
}

async function readClient(args: OAuthArguments, signal: AbortSignal): Promise<OAuthTokenOptions> {
  args.require('oauth-key', 'oauth-cert')
  args.exclude('oauth-pfx', ['oauth-cert'])
  const [clientId, cert, pfx] = [args.text('client-id'), args.text('oauth-cert'), args.text('oauth-pfx')]
  if (!clientId) throw usage('Give --client-id, or --service-account.')
  const tokenFile = fileOf(args, 'refresh-token-file')
  const client = { clientId, ...(tokenFile && (await readRefreshToken(tokenFile, signal))) }
  if (cert !== undefined)
    return { ...client, identity: await readIdentity(cert, args.text('oauth-key'), signal, 'oauth-') }
  if (pfx !== undefined) return { ...client, identity: await readPfx(pfx, signal, 'oauth-') }
  // A public client has a refresh token and no secret.
  if (tokenFile) return { ...client, clientSecret: process.env[CLIENT_SECRET] || undefined }
  return { ...client, clientSecret: await readSecret(CLIENT_SECRET, `client secret of ${clientId}`, signal) }
}

/** The provider may void the token once it has been used, so this first makes sure that its successor can be saved. */
async function readRefreshToken(file: NamedFile, signal: AbortSignal): Promise<OAuthTokenOptions> {
  if (file.path === '-') throw usage(`--${file.option} needs a real file, to which a new token can be written.`)
  const refreshToken = (await readText(file, undefined, signal)).trim()
  if (!/^[!#-z|~]+$/.test(refreshToken)) {
    throw new Failure(
      'FILE',
      `Cannot read ${nameOf(file)}: it must hold the token alone, on one line and without quotes.`,
    )
  }
  try {
    const path = await realpath(file.path)
    await access(dirname(path), constants.W_OK)
    return { refreshToken, onRefreshToken: (token) => replaceFile(path, `${token}\n`) }
  } catch (error) {
    throw fileFailure('write', nameOf(file), error)
  }
}

/** Writes a new file and renames it, so that a crash cannot leave half a token. */
async function replaceFile(path: string, text: string): Promise<void> {
  const draft = `${path}.${randomUUID()}`
  try {
    await writeFile(draft, text, { mode: 0o600, flush: true })
    await rename(draft, path)
  } catch (error) {
    await rm(draft, { force: true })
    warn(`The new refresh token was not saved, and the old one may be void. ${error}`)
    throw error
  }
}

/** The TLS options are for the mail server. Of them, only --system-ca applies to the token endpoint too. */
async function loadFetch(
  args: OAuthArguments,
  transport: Transport | undefined,
  signal: AbortSignal,
): Promise<OAuthTokenOptions['fetch']> {
  const path = args.text('oauth-ca')
  const machineRoots = args.has('system-ca') ? systemRoots() : undefined
  const ca = path === undefined ? machineRoots : await readTrust('oauth-ca', [path], signal)
  const { fetch } = await import('../../http.ts')
  return (url, init) => fetch(url, { ...init, transport, tls: { ca } })
}

function fileOf(args: OAuthArguments, option: keyof typeof OAUTH_OPTIONS): NamedFile | undefined {
  const path = args.text(option)
  return path === undefined ? undefined : { option, path }
}

function rethrowInOurTerms(error: unknown): never {
  if (!(error instanceof AnywireError)) throw error
  const { code, transient = false } = error
  throw new AnywireError(code, inCommandTerms(error, { ...NAMES, ca: '--oauth-ca' }), { transient })
}
