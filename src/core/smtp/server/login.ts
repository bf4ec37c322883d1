// The server's side of AUTH (RFC 4954).
import { decodeUtf8, encodeUtf8, fromBase64, toBase64 } from '../../io/bytes.ts'
import type { ClientChannel } from './client-channel.ts'
import { Refusal } from './refusal.ts'
import type { Login, Mechanism, ServerSettings } from './settings.ts'

/** Sends a challenge and gives the client's response. */
type Ask = (challenge: string) => Promise<string>

/** Each runs its exchange, and gives `undefined` if a response has the wrong form. */
const EXCHANGES: Record<Mechanism, (ask: Ask) => Promise<Omit<Login, 'mechanism'> | undefined>> = {
  /** RFC 4616 §2: an identity to act as, the user and the password, with NUL between them. */
  async PLAIN(ask) {
    const [, username, secret, ...extra] = (await ask('')).split('\0')
    return username && secret && extra.length === 0 ? { username, secret } : undefined
  },
  LOGIN: async (ask) => ({ username: await ask('Username:'), secret: await ask('Password:') }),
  /** Fields that each end in the byte 1, and one more such byte. */
  async XOAUTH2(ask) {
    const [user = '', auth = '', ...rest] = (await ask('')).split('\x01')
    const [username, secret] = [/^user=(.+)/.exec(user)?.[1], /^auth=Bearer (.+)/i.exec(auth)?.[1]]
    return username && secret && rest.join() === ',' ? { username, secret } : undefined
  },
}

/** Runs a login to its end, without the final reply. `firstResponse` is the one that came with the AUTH command. */
export async function receiveLogin(
  channel: ClientChannel,
  mechanism: Mechanism,
  firstResponse: string | undefined,
  settings: ServerSettings,
): Promise<Login> {
  // RFC 4954 §4: "=" stands for a first response that is empty.
  const pending = firstResponse === undefined ? [] : [firstResponse === '=' ? '' : firstResponse]
  const ask: Ask = async (challenge) => {
    if (pending.length === 0) await channel.reply(`334 ${toBase64(encodeUtf8(challenge))}`)
    return decodeResponse(pending.pop() ?? decodeUtf8(await channel.readLine()))
  }
  const credentials = await EXCHANGES[mechanism](ask)
  if (!credentials) throw new Refusal(`501 5.5.2 The response does not have the form that ${mechanism} needs`)
  const login = { mechanism, ...credentials }
  settings.permit(`AUTH ${mechanism}`)
  if (settings.acceptsLogin(login)) return login
  // As at Gmail, a refused token first gets a challenge, which the client must answer with an empty line.
  if (mechanism === 'XOAUTH2') await ask('{"status":"401","schemes":"bearer"}')
  throw new Refusal(`535 5.7.8 Wrong user name or ${mechanism === 'XOAUTH2' ? 'token' : 'password'}`)
}

function decodeResponse(line: string): string {
  if (line === '*') throw new Refusal('501 5.7.0 The login was cancelled')
  const bytes = line.length % 4 === 0 && !/\s/.test(line) ? fromBase64(line) : undefined
  if (!bytes) throw new Refusal('501 5.5.2 The response is not base64')
  return decodeUtf8(bytes)
}
