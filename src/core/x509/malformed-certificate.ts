// Certificates that break the encoding rules but that OpenSSL still reads, such as one with TRUE written as 01.
// None is ever part of a valid path. Its key is still read, so that a user can trust that key alone, by its pin.
import { remedy, say, type Wording } from '../wording.ts'
import { readSigned, type Signed } from './algorithms.ts'
import { berToDer } from './ber.ts'
import { CONSTRUCTED, DerReader, INTEGER, readSequence, SEQUENCE, unlessMalformed } from './der.ts'
import { type Name, readName } from './distinguished-name.ts'
import { type KeyInfo, parseKeyInfo } from './keys/public-key.ts'

/** The fields that say whose a certificate claims to be. The extensions are left out. */
interface Basics extends Signed, KeyInfo {
  readonly version: number
  readonly serial: Uint8Array
  readonly issuer: Name
  readonly subject: Name
  readonly notBefore: number
  readonly notAfter: number
}

/** Reads a certificate's names, dates and key, however its lengths are written. Throws `Malformed` if it cannot. */
export function readBasics(certificate: Uint8Array): Basics {
  const outside = readSequence(berToDer(certificate), readSigned)
  const fields = new DerReader(new DerReader(outside.signed).content(SEQUENCE))
  fields.optional(CONSTRUCTED)
  const serial = fields.content(INTEGER)
  fields.element(SEQUENCE)
  const issuer = readName(fields)
  const times = new DerReader(fields.content(SEQUENCE))
  const [notBefore, notAfter] = [timeOrZero(times), timeOrZero(times)]
  const subject = readName(fields)
  const keyInfo = parseKeyInfo(fields.element(SEQUENCE).encoded)
  return { ...outside, version: 3, serial, issuer, subject, notBefore, notAfter, ...keyInfo }
}

/** How to reach a server whose certificate, or whose CA's, is malformed. `pin` is that of the server's key, if known. */
export function pinAdvice(pin?: string): Wording {
  const pins = pin === undefined ? 'pins' : `pins: ['${pin}']`
  const pinning = remedy('pins', `setting ${pins} together with dangerouslySkipVerification`, pin)
  return say`Have it reissued, or get the server's pin confirmed by its owner and trust that key alone by ${pinning}.`
}

function timeOrZero(times: DerReader): number {
  return unlessMalformed(
    () => times.time(),
    () => 0,
  )
}
