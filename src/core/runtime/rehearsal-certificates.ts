// Makes a root, an intermediate and a leaf for a server in memory: that of `warmUp`, or the test inbox. They have the
// same fields as certificates on the web (RFC 5280 §4.1).
import { sha256 } from '../crypto/hashes.ts'
import type { PrivateKey } from '../crypto/signatures.ts'
import { throwawayKey } from '../crypto/throwaway-key.ts'
import type { CryptoKey } from '../crypto/web-crypto.ts'
import { encodeUtf8 } from '../io/bytes.ts'
import { parseIp } from '../io/host.ts'
import type { Credentials } from '../tls/settings.ts'
import { type Certificate, parseCertificate } from '../x509/certificate.ts'
import { CONSTRUCTED, encodeDer, IMPLICIT, INTEGER, OCTET_STRING, OID, SEQUENCE, SET } from '../x509/der.ts'

/** RFC 6761 §6.4: no real host has this name. */
export const HOST = 'warm-up.invalid'
/** This address is reserved for documentation (RFC 5737), so no real host has it. */
export const ADDRESS = '192.0.2.1'

const BOOLEAN = 0x01
const BIT_STRING = 0x03
const UTF8_STRING = 0x0c
const UTC_TIME = 0x17
const GENERALIZED_TIME = 0x18

interface Holder {
  readonly name: string
  readonly key: PrivateKey
  readonly spki: Uint8Array
}

/** `hosts` are the leaf's names and IP addresses. `cryptoKey` is its private key, which cannot be exported. */
export async function throwawayChain(
  hosts: readonly [string, ...string[]] = [HOST, ADDRESS],
): Promise<{ root: Certificate; credentials: Credentials; cryptoKey: CryptoKey }> {
  const root = { name: 'Root', ...(await throwawayKey()) }
  const intermediate = { name: 'Intermediate', ...(await throwawayKey()) }
  const leaf = { name: hosts[0], ...(await throwawayKey()) }
  const certificates = [await issue(leaf, intermediate, forServer(hosts)), await issue(intermediate, root, forCa())]
  return {
    root: await issue(root, root, forCa()),
    credentials: { certificates, key: leaf.key },
    cryptoKey: leaf.cryptoKey,
  }
}

async function issue(subject: Holder, issuer: Holder, extensions: Uint8Array[]): Promise<Certificate> {
  const ecdsaWithSha256 = sequence(element(OID, 0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2))
  const keyId = ({ spki }: Holder): Uint8Array => spki.subarray(-20)
  const subjectKeyIdentifier = extension(14, encodeDer(OCTET_STRING, keyId(subject)))
  const authorityKeyIdentifier = extension(35, sequence(encodeDer(IMPLICIT, keyId(issuer))))
  const body = sequence(
    encodeDer(CONSTRUCTED, element(INTEGER, 2)),
    element(INTEGER, 1),
    ecdsaWithSha256,
    nameOf(issuer),
    // The certificate is valid at any time, because a Worker's clock says 1970 at start-up.
    sequence(text(UTC_TIME, '500101000000Z'), text(GENERALIZED_TIME, '99991231235959Z')),
    nameOf(subject),
    subject.spki,
    encodeDer(CONSTRUCTED + 3, sequence(subjectKeyIdentifier, authorityKeyIdentifier, ...extensions)),
  )
  const signature = await issuer.key.sign({ name: 'ECDSA', hash: sha256 }, body)
  return parseCertificate(sequence(body, ecdsaWithSha256, element(BIT_STRING, 0, ...signature)))
}

function forCa(): Uint8Array[] {
  const basicConstraints = extension(19, sequence(element(BOOLEAN, 0xff), element(INTEGER, 1)), true)
  const keyCertSign = extension(15, element(BIT_STRING, 2, 0x04), true)
  return [basicConstraints, keyCertSign]
}

function forServer(hosts: readonly string[]): Uint8Array[] {
  const digitalSignature = extension(15, element(BIT_STRING, 7, 0x80), true)
  const serverAuth = extension(37, sequence(element(OID, 0x2b, 6, 1, 5, 5, 7, 3, 1)))
  const names = hosts.map((host) => {
    const address = parseIp(host)
    return address ? encodeDer(IMPLICIT + 7, address) : text(IMPLICIT + 2, host)
  })
  const altNames = extension(17, sequence(...names))
  return [extension(19, sequence(), true), digitalSignature, serverAuth, altNames]
}

/** The extension 2.5.29.`id`. */
function extension(id: number, value: Uint8Array, critical = false): Uint8Array {
  const flag = critical ? [element(BOOLEAN, 0xff)] : []
  return sequence(element(OID, 0x55, 29, id), ...flag, encodeDer(OCTET_STRING, value))
}

function nameOf({ name }: Holder): Uint8Array {
  const attribute = (id: number, value: string): Uint8Array =>
    encodeDer(SET, sequence(element(OID, 0x55, 4, id), text(UTF8_STRING, value)))
  const [organization, commonName] = [10, 3]
  return sequence(attribute(organization, 'anywire'), attribute(commonName, name))
}

function sequence(...parts: Uint8Array[]): Uint8Array {
  return encodeDer(SEQUENCE, ...parts)
}

function element(tag: number, ...content: number[]): Uint8Array {
  return encodeDer(tag, Uint8Array.from(content))
}

function text(tag: number, content: string): Uint8Array {
  return encodeDer(tag, encodeUtf8(content))
}
