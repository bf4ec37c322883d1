import { AnywireError, invalid } from '../errors.ts'
import { fromBase64, toBase64 } from '../io/bytes.ts'
import { bare, option, say } from '../wording.ts'
import type { Certificate } from './certificate.ts'

/** Checks the `pins` option, and returns each pin as `Certificate.pin` spells it. curl's `sha256//` may precede one. */
export function parsePins(pins: unknown): string[] {
  if (!Array.isArray(pins) || pins.length === 0) {
    throw invalid(say`${bare('pins')} must be a list of at least one pin. Leave it out to pin nothing.`)
  }
  return Array.from(pins, (pin: unknown, index) => {
    const digest = typeof pin === 'string' ? fromBase64(pin.trim().replace(/^sha256\/\//, '')) : undefined
    if (digest?.length === 32) return toBase64(digest)
    const problem = say`${option('pins', `pins[${index}]`)} is not the base64 SHA-256 of a public key: 44 characters, like a certificate's "pin".`
    const isHex = typeof pin === 'string' && /^([\da-f]{2}:?){32}$/i.test(pin)
    const hint = isHex ? " It is hexadecimal, so it may be a certificate's fingerprint." : ''
    throw invalid(say`${problem}${hint}`)
  })
}

/** For a chain that was not verified: then anyone could have attached the other certificates, so they do not count. */
export function checkLeafPin(leaf: Certificate, pins: readonly string[]): void {
  checkPins([leaf], pins)
}

export function checkPins(keys: readonly { readonly pin: string }[], pins: readonly string[]): void {
  if (keys.some(({ pin }) => pins.includes(pin))) return
  const found = [...new Set(keys.map(({ pin }) => pin))].join(', ')
  const advice = 'If the key was replaced on purpose, add its pin.'
  throw new AnywireError('CERT_PIN_MISMATCH', `The peer has no key that is in pins. It has ${found}. ${advice}`)
}
