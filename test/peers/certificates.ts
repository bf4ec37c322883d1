// Test certificates, made by another implementation with keys that are generated on each run.
import 'reflect-metadata'
import { execFile } from 'node:child_process'
import { createPrivateKey, createPublicKey, generateKeyPairSync, randomBytes } from 'node:crypto'
import { isIP } from 'node:net'
import { promisify } from 'node:util'
import * as x509 from '@peculiar/x509'

const DAY = 86_400_000
const PURPOSES = { serverAuth: '1.3.6.1.5.5.7.3.1', clientAuth: '1.3.6.1.5.5.7.3.2' }

/** A PKCS#8 PEM key: 'P-256', 'P-384', 'P-521', 'Ed25519' or 'RSA-<bits>'. */
export async function generateKey(type = 'P-256') {
  if (!type.startsWith('RSA-')) {
    const pair = type === 'Ed25519' ? generateKeyPairSync('ed25519') : generateKeyPairSync('ec', { namedCurve: type })
    return pair.privateKey.export({ type: 'pkcs8', format: 'pem' })
  }
  // Two primes take minutes at 8192 bits. The public key of five looks the same, but only OpenSSL can sign with it.
  const bits = Number(type.slice(4))
  const options = ['-pkeyopt', `rsa_keygen_bits:${bits}`, '-pkeyopt', `rsa_keygen_primes:${bits >= 8192 ? 5 : 2}`]
  return (await promisify(execFile)('openssl', ['genpkey', '-algorithm', 'RSA', ...options])).stdout
}

/**
 * Issues `{ cert, key, chain }` as PEM, self-signed unless `issuer` is an earlier result. `chain` is the certificate
 * and its intermediates. `extensions` are extra `{ oid, critical, value }`, with DER values.
 */
export async function issue(options = {}) {
  const { issuer, ca = false, keyType, hash = 'SHA-256', pss = false, pathLength, extensions = [] } = options
  const { subject = ca ? `CN=Test CA ${randomBytes(4).toString('hex')}` : 'CN=localhost' } = options
  const { names = ca ? [] : ['localhost', '127.0.0.1', '::1'] } = options
  const { keyUsage = ca ? ['keyCertSign', 'cRLSign'] : ['digitalSignature', 'keyEncipherment'] } = options
  const { extendedKeyUsage = ca ? [] : ['serverAuth', 'clientAuth'] } = options
  const key = options.key ?? (await generateKey(keyType))
  const signingKey = await importSigningKey(issuer?.key ?? key, hash, pss)
  const altNames = names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }))
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(8).toString('hex')}`,
    subject,
    issuer: issuer ? new x509.X509Certificate(issuer.cert).subjectName : subject,
    notBefore: options.notBefore ?? new Date(Date.now() - DAY),
    notAfter: options.notAfter ?? new Date(Date.now() + 30 * DAY),
    publicKey: createPublicKey(key).export({ type: 'spki', format: 'der' }),
    signingKey,
    signingAlgorithm: { ...signingKey.algorithm, hash, saltLength: Number(hash.slice(4)) / 8 },
    extensions: [
      new x509.BasicConstraintsExtension(ca, pathLength, true),
      keyUsage.length > 0 &&
        new x509.KeyUsagesExtension(
          keyUsage.reduce((all, usage) => all | x509.KeyUsageFlags[usage], 0),
          true,
        ),
      extendedKeyUsage.length > 0 &&
        new x509.ExtendedKeyUsageExtension(extendedKeyUsage.map((use) => PURPOSES[use] ?? use)),
      names.length > 0 && new x509.SubjectAlternativeNameExtension(altNames, subject === ''),
      ...extensions.map(({ oid, critical = false, value }) => new x509.Extension(oid, critical, value)),
    ].filter(Boolean),
  })
  const cert = `${certificate.toString('pem')}\n`
  return { cert, key, chain: issuer ? cert + issuer.chain : '' }
}

const hierarchies = new Map()

/** A private CA, made once for each key type: `ca` is its PEM, and `server` and `client` are `{ cert, key }`. */
export function pki(keyType = 'P-256') {
  if (!hierarchies.has(keyType)) hierarchies.set(keyType, createPki(keyType))
  return hierarchies.get(keyType)
}

async function createPki(keyType) {
  const root = await issue({ ca: true, subject: 'CN=anywire test root' })
  const intermediate = await issue({ ca: true, subject: 'CN=anywire test intermediate', issuer: root })
  const server = await issue({ issuer: intermediate, keyType })
  const client = await issue({
    issuer: intermediate,
    key: keyType.startsWith('RSA') ? server.key : undefined,
    keyType,
    subject: 'CN=test client',
    names: [],
  })
  const identity = ({ chain, key }) => ({ cert: chain, key })
  return { ca: root.cert, root, intermediate, server: identity(server), client: identity(client) }
}

function importSigningKey(pem, hash, pss) {
  const key = createPrivateKey(pem)
  const algorithm = {
    ec: () => ({ name: 'ECDSA', namedCurve: key.export({ format: 'jwk' }).crv }),
    rsa: () => ({ name: pss ? 'RSA-PSS' : 'RSASSA-PKCS1-v1_5', hash }),
    ed25519: () => ({ name: 'Ed25519' }),
  }[key.asymmetricKeyType]()
  return crypto.subtle.importKey('pkcs8', key.export({ type: 'pkcs8', format: 'der' }), algorithm, false, ['sign'])
}
