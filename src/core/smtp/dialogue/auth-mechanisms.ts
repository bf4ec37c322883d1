import { md5 } from '../../crypto/hashes.ts'
import { encodeUtf8, toHex } from '../../io/bytes.ts'

export type AuthMechanism = 'CRAM-MD5' | 'PLAIN' | 'LOGIN' | 'XOAUTH2' | 'OAUTHBEARER'

/** What a mechanism works from. `secret` is the password or the token. */
export interface Login {
  readonly username: string
  readonly secret: string
  readonly host: string
  readonly port: number
}

/** A SASL mechanism. */
export interface Mechanism {
  readonly name: AuthMechanism
  readonly takes: 'password' | 'token'
  /** Whether an eavesdropper would learn the secret. */
  readonly revealsSecret: boolean
  /** The response that may go with the AUTH command, where the client speaks first. */
  initial?(login: Login): string
  /** The responses to the server's challenges, in order. */
  readonly answers: readonly ((login: Login, challenge: Uint8Array) => string)[]
}

/** In order of preference, unless TLS has shown who the server is. */
export const MECHANISMS: readonly Mechanism[] = [
  {
    // The answer is a keyed digest of the server's challenge (RFC 2195 §2).
    name: 'CRAM-MD5',
    takes: 'password',
    revealsSecret: false,
    answers: [({ username, secret }, challenge) => `${username} ${toHex(md5.hmac(encodeUtf8(secret), challenge))}`],
  },
  {
    // The empty first field says that we act as the user who logs in (RFC 4616 §2).
    name: 'PLAIN',
    takes: 'password',
    revealsSecret: true,
    initial: ({ username, secret }) => `\0${username}\0${secret}`,
    answers: [],
  },
  {
    // Servers word the two prompts in many ways, so only their order counts.
    name: 'LOGIN',
    takes: 'password',
    revealsSecret: true,
    answers: [({ username }) => username, ({ secret }) => secret],
  },
  {
    // A refused token gets a challenge with the details, which needs an empty answer before the 535 comes.
    name: 'XOAUTH2',
    takes: 'token',
    revealsSecret: true,
    initial: ({ username, secret }) => `user=${username}\x01auth=Bearer ${secret}\x01\x01`,
    answers: [() => ''],
  },
  {
    // The response is that of RFC 7628 §3.1, with the name escaped by RFC 5801 §4. A refusal is answered as §3.2.3 says.
    name: 'OAUTHBEARER',
    takes: 'token',
    revealsSecret: true,
    initial: ({ username, secret, host, port }) =>
      `n,a=${username.replaceAll('=', '=3D').replaceAll(',', '=2C')},` +
      `\x01host=${host}\x01port=${port}\x01auth=Bearer ${secret}\x01\x01`,
    answers: [() => '\x01'],
  },
]
