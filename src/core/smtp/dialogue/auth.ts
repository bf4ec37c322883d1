import { AnywireError, hasCode, printable, type SmtpReply } from '../../errors.ts'
import { EMPTY, encodeUtf8, fromBase64, toBase64 } from '../../io/bytes.ts'
import { bare, option, say } from '../../wording.ts'
import { type Account, checkText } from '../config/credentials.ts'
import type { Login, Mechanism } from './auth-mechanisms.ts'
import { HIDDEN } from './censor.ts'
import type { CommandChannel } from './command-channel.ts'
import { isNegative, isTransient, quoteReply, refusal } from './reply.ts'

/** The most bytes in a command, with its CRLF (RFC 5321 §4.5.3.1.4). */
const COMMAND_LIMIT = 512

/** The server that we log in to. */
export interface AuthServer {
  readonly host: string
  readonly port: number
  /** The mechanisms of its latest EHLO reply. */
  readonly offered: readonly string[]
  /** Whether a password or token may cross this connection. */
  readonly trusted: boolean
  /** Whether the connection has TLS, and the server has proved who it is. */
  readonly verified: boolean
}

/** Logs in with the best mechanism that both sides allow (RFC 4954). */
export async function authenticate(channel: CommandChannel, account: Account, server: AuthServer): Promise<void> {
  const usable = usableMechanisms(account, server)
  const [best, next] = usable
  const attempt = async (
    mechanism: Mechanism,
    refresh = false,
  ): Promise<{ mechanism: Mechanism; reply: SmtpReply }> => {
    const secret = await channel.guard(secretOf(account, refresh), 'waiting for the accessToken function')
    const login = { username: account.username, secret, host: server.host, port: server.port }
    return { mechanism, reply: await exchange(channel, mechanism, login) }
  }
  const first = await attempt(best)
  const again = (): ReturnType<typeof attempt> | undefined => {
    // Many servers offer CRAM-MD5 but keep only hashes of passwords, with which it cannot work. But 530 and 538
    // ask for TLS (RFC 4954 §6), so trying PLAIN would give the password away for nothing. 504 says that the server
    // does not know the mechanism (§4).
    const { code } = first.reply
    const unfit = best.revealsSecret ? code === 504 : isNegative(first.reply) && code !== 530 && code !== 538
    if (next && unfit) return attempt(next)
    return code >= 500 && typeof account.secret === 'function' ? attempt(best, true) : undefined
  }
  const second = await again()?.catch((error: unknown) => {
    // Some servers hang up after a refusal, which then says more than the closed connection does.
    if (!hasCode(channel.failure, 'CLOSED', 'SMTP_REPLY')) throw error
  })
  const { mechanism, reply } = second ?? first
  if (reply.code !== 235) throw loginRefusal(reply, mechanism, usable[usable.indexOf(mechanism) + 1])
  channel.secrets = []
}

/** Lists the mechanisms, best first. CRAM-MD5 is best only for an unverified server, from which it hides the password. */
function usableMechanisms(
  { mechanisms, ordered }: Account,
  { offered, trusted, verified }: AuthServer,
): [Mechanism, ...Mechanism[]] {
  const usable = mechanisms.filter(({ name, revealsSecret }) => offered.includes(name) && (trusted || !revealsSecret))
  if (verified && !ordered) usable.sort((a, b) => Number(b.revealsSecret) - Number(a.revealsSecret))
  const [best, ...others] = usable
  if (best) return [best, ...others]
  if (!trusted && mechanisms.some(({ revealsSecret }) => revealsSecret)) {
    throw new AnywireError(
      'SMTP_INSECURE',
      say`With ${option('encryption', "encryption: 'none'", 'none')}, no password or token is sent. Use 'starttls' or 'tls', or 'insecure' to send it in plain text.`,
    )
  }
  const wanted = mechanisms.map(({ name }) => name).join(', ')
  throw new AnywireError(
    'SMTP_AUTH',
    offered.length === 0
      ? say`The server offers no authentication. Check the ${bare('port')} and ${bare('encryption')}, or leave out the credentials.`
      : say`The server offers ${printable(offered.join(', '))}, but these credentials and ${bare('authMechanisms')} allow only ${wanted}.`,
  )
}

async function secretOf({ secret }: Account, refresh: boolean): Promise<string> {
  if (typeof secret === 'string') return secret
  let token: unknown
  try {
    token = await secret({ refresh })
  } catch (cause) {
    const transient = !(cause instanceof AnywireError && cause.transient === false)
    // Only `oauthToken`'s kind of error is repeated. Any other may quote a client secret.
    const message = hasCode(cause, 'SMTP_AUTH')
      ? cause
      : say`The ${bare('accessToken')} function failed; see the cause.`
    throw new AnywireError('SMTP_AUTH', message, { cause, transient })
  }
  return checkText(token, say`The result of the ${bare('accessToken')} function`)
}

/** Sends one AUTH command, answers its challenges, and returns the reply that ends it (RFC 4954 §4). */
async function exchange(channel: CommandChannel, mechanism: Mechanism, login: Login): Promise<SmtpReply> {
  const encode = (response: string): string => {
    const encoded = toBase64(encodeUtf8(response))
    if (response.length > 1) channel.secrets = [encoded, ...channel.secrets]
    return encoded
  }
  channel.secrets = [...channel.secrets, login.secret]
  const command = `AUTH ${mechanism.name}`
  const initial = mechanism.initial?.(login)
  const longCommand = initial === undefined ? undefined : `${command} ${encode(initial)}`
  const fits = longCommand !== undefined && longCommand.length + 2 <= COMMAND_LIMIT
  const answers = fits || initial === undefined ? mechanism.answers : [() => initial, ...mechanism.answers]

  let reply = await (fits ? channel.ask(longCommand, `${command} ${HIDDEN}`) : channel.ask(command))
  for (const answer of answers) {
    if (reply.code !== 334) break
    // Only CRAM-MD5 reads its challenge. Servers put plain words in the others.
    const challenge = mechanism.revealsSecret ? EMPTY : decodeChallenge(reply)
    if (!challenge) return channel.ask('*')
    reply = await channel.ask(encode(answer(login, challenge)), HIDDEN)
  }
  return reply.code === 334 ? channel.ask('*') : reply
}

/** RFC 4954 §4: nothing outside the base64 alphabet may be skipped, not even white space. */
function decodeChallenge({ text }: SmtpReply): Uint8Array | undefined {
  return /\s/.test(text) ? undefined : fromBase64(text)
}

/**
 * Returns the error for a refused login. It names the `untried` mechanism, which we do not try by ourselves: a wrong
 * password would then cost two logins, and lock the account sooner.
 */
function loginRefusal(reply: SmtpReply, { name, takes }: Mechanism, untried: Mechanism | undefined): AnywireError {
  const command = `AUTH ${name}`
  if (!isNegative(reply)) return refusal(reply, 'AUTH', command)
  const problem = `The server refused the ${name} login: ${quoteReply(reply)}.`
  if (isTransient(reply)) return new AnywireError('SMTP_AUTH', problem, { reply, command })
  const secret = takes === 'password' ? bare('password') : option('accessToken', 'token')
  let hint = say`Check the ${bare('username')} and the ${secret}.`
  if (untried) {
    const other = option('authMechanisms', `authMechanisms: ['${untried.name}']`, untried.name)
    hint = say`${hint} If they are right, try ${other}.`
  } else if (name === 'CRAM-MD5') hint = say`${hint} If they are right, the server may need PLAIN or LOGIN, over TLS.`
  return new AnywireError('SMTP_AUTH', say`${problem} ${hint}`, { reply, command })
}
