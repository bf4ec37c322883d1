// The login to PostgreSQL (PostgreSQL 18, §54.2.1 and §54.3), after the driver has sent its StartupMessage:
//
//                          <--  AuthenticationSASL (or a request for the password, which the driver answers, or none)
//   SASLInitialResponse    -->
//                          <--  AuthenticationSASLContinue
//   SASLResponse           -->
//                          <--  AuthenticationSASLFinal
//                          <--  AuthenticationOk

import { concat, decodeUtf8, encodeUtf8, lengthOf } from '../../core/io/bytes.ts'
import { Reader } from '../../core/io/reader.ts'
import { SocketWrapper, type Socket as Wire } from '../../core/io/socket.ts'
import { uint, vector } from '../../core/tls/wire.ts'
import type { Certificate } from '../../core/x509/certificate.ts'
import { nodeError } from '../node/errors.ts'
import type { AuthMethod } from './libpq-parameters.ts'
import { bindingUnavailable, type LoginRules, serverUnproven } from './login-rules.ts'
import { Scram } from './scram.ts'

export interface Login {
  readonly rules: LoginRules
  readonly password: () => string | Promise<string>
}

/** A message starts with a letter for its type, and four bytes for its length, which counts those four. */
const HEADER_LENGTH = 5
const AUTHENTICATION = 0x52
/** ErrorResponse, NoticeResponse and NegotiateProtocolVersion, the other messages that may come during the login. */
const HARMLESS = [0x45, 0x4e, 0x76]
const LONGEST_IN_LOGIN = 65_536

/** The codes that start an Authentication message. */
const [OK, SASL, SASL_CONTINUE, SASL_FINAL] = [0, 10, 11, 12]
const METHODS: Record<number, AuthMethod> = { 3: 'password', 5: 'md5', 7: 'gss', 9: 'sspi', [SASL]: 'scram-sha-256' }

/**
 * Enforces `channel_binding=require` and `require_auth` for postgres.js 3, which never sees a request that is refused.
 * That driver cannot bind a login to the channel, so SCRAM is done here, and the driver sees only how it ended.
 */
export class LoginWire extends SocketWrapper {
  readonly #reader: Reader
  readonly #login: Login
  readonly #certificate: Certificate | undefined
  #method: AuthMethod = 'none'
  /** The SCRAM login whose server has yet to prove itself. */
  #scram: Scram | undefined
  #isLoggedIn = false
  /** After the login: as much of the next header as has come, and how many bytes are still to come before it. */
  readonly #header: number[] = []
  #bodyLeft = 0

  /** `certificate` is the server's, if `wire` has TLS. */
  constructor(wire: Wire, login: Login, certificate: Certificate | undefined) {
    super(wire)
    this.#reader = new Reader(wire)
    this.#login = login
    this.#certificate = certificate
  }

  override async read(): Promise<Uint8Array | null> {
    while (!this.#isLoggedIn) {
      const header = await this.#reader.peek(HEADER_LENGTH)
      if (header.length < HEADER_LENGTH) return null
      const length = bodyLengthOf(header)
      if (length > LONGEST_IN_LOGIN) throw unexpected()
      const message = await this.#reader.readExactly(HEADER_LENGTH + length)
      if (await this.#receive(message)) return message
    }
    const chunk = await this.#reader.read()
    if (chunk) this.#refuseLateRequests(chunk)
    return chunk
  }

  /** Takes one step of the login. Resolves with whether the driver is to see `message`. */
  async #receive(message: Uint8Array): Promise<boolean> {
    const [type = 0] = message
    if (HARMLESS.includes(type)) return true
    if (type !== AUTHENTICATION || message.length < HEADER_LENGTH + 4)
      throw this.#login.rules.refusalOf(this.#method) ?? unexpected()
    const code = int32At(message, HEADER_LENGTH)
    const text = decodeUtf8(message.subarray(HEADER_LENGTH + 4))
    if (code === SASL_CONTINUE || code === SASL_FINAL) {
      await this.#continueScram(code, text)
      return false
    }
    const method = code === OK ? this.#method : METHODS[code]
    if (!method) throw unexpected()
    const refusal = this.#login.rules.refusalOf(method) ?? (this.#scram && serverUnproven())
    if (refusal) throw refusal
    // The driver only logs these requests, so the server could then end the login although none has taken place.
    if (method === 'gss' || method === 'sspi') {
      throw nodeError('AUTH_METHOD_REFUSED', `The server asked for the "${method}" login, which postgres.js cannot do.`)
    }
    this.#method = method
    this.#isLoggedIn = code === OK
    if (code === SASL) await this.#startScram(text.split('\0'))
    return code !== SASL
  }

  #startScram(offered: string[]): Promise<void> {
    const { needsBinding } = this.#login.rules
    if (needsBinding && !this.#certificate) throw bindingUnavailable(false)
    this.#scram = new Scram(needsBinding ? this.#certificate : undefined)
    const { mechanism, first } = this.#scram
    if (!offered.includes(mechanism)) throw needsBinding ? bindingUnavailable(true) : unexpected()
    return this.#respond(encodeUtf8(`${mechanism}\0`), vector(4, encodeUtf8(first)))
  }

  async #continueScram(code: number, text: string): Promise<void> {
    const scram = this.#scram
    if (!scram) throw unexpected()
    if (code === SASL_CONTINUE) return this.#respond(encodeUtf8(await scram.answer(text, await this.#login.password())))
    scram.verify(text)
    this.#scram = undefined
  }

  #respond(...body: Uint8Array[]): Promise<void> {
    return this.inner.write(concat([encodeUtf8('p'), uint(4, 4 + lengthOf(body)), ...body]))
  }

  /** The driver would answer a request for the password at any time, so the type of every later message is checked. */
  #refuseLateRequests(chunk: Uint8Array): void {
    let offset = this.#bodyLeft
    while (offset < chunk.length) {
      this.#header.push(chunk[offset++] ?? 0)
      if (this.#header[0] === AUTHENTICATION) throw unexpected()
      if (this.#header.length === HEADER_LENGTH) offset += bodyLengthOf(this.#header.splice(0))
    }
    this.#bodyLeft = offset - chunk.length
  }
}

function bodyLengthOf(header: ArrayLike<number>): number {
  const length = int32At(header, 1) - 4
  if (length < 0) throw unexpected()
  return length
}

function int32At(bytes: ArrayLike<number>, start: number): number {
  let value = 0
  for (let index = start; index < start + 4; index++) value = value * 256 + (bytes[index] ?? 0)
  return value
}

function unexpected(): Error {
  return nodeError('EPROTO', "The server sent a message that PostgreSQL's protocol does not allow at this point.")
}
