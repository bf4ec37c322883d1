import { concat } from '../../../../src/core/io/bytes.ts'
import { parseCertificate, salvageCertificate } from '../../../../src/core/x509/certificate.ts'
import { loadPrivateKey } from '../../../../src/core/x509/keys/private-key.ts'
import { findPemBlocks } from '../../../../src/core/x509/pem.ts'
import { checkStaple } from '../../../../src/core/x509/revocation/staple.ts'
import { verifyPath } from '../../../../src/core/x509/verify.ts'
import { loadIdentity, parseCertificates, trustStore, verifyChain } from '../../../../src/x509.ts'
import { bytes } from '../../data.ts'
import { peer } from '../../harness.ts'
import {
  altNames,
  constraints,
  generalName,
  issue,
  makeCrl,
  makeOcspResponse,
  opensslBytes,
  parse,
  pki,
} from '../../x509/fixtures.ts'

async function whole(source) {
  const chunks = []
  for (let chunk = await source.read(); chunk; chunk = await source.read()) chunks.push(chunk)
  return concat(chunks)
}

const { dns, email, ip, uri } = generalName
const shared = [dns('localhost'), email('jo@a.test')]

/** A root with name constraints, and a leaf that meets them. */
async function constrained() {
  const root = await issue({ ca: true, ...constraints([...shared, uri('a.test')], [ip('0a000000 ff000000')]) })
  const names = altNames(...shared, uri('https://a.test/'), ip('7f000001'))
  return [await issue({ issuer: root, subject: 'C=DE,O=Müller,CN=a', ...names }), root]
}

/** The server that the CRLs and responses are about. */
let known

export const targets = [
  {
    name: 'certificate',
    async seeds() {
      const rsa = await issue({ key: (await pki('RSA-2048')).server.key, pss: true })
      return [...(await constrained()), rsa, await issue({ keyType: 'Ed25519' })].map(({ cert }) => parse(cert).der)
    },
    async run(source) {
      const der = await whole(source)
      return JSON.stringify(salvageCertificate(der) ?? parseCertificate(der))
    },
  },
  {
    name: 'certificate file',
    async seeds() {
      const { cert, key } = (await pki()).server
      const pkcs7 = await opensslBytes('crl2pkcs7 -nocrl -certfile cert -outform DER', { cert })
      return [bytes(key + cert), bytes(cert.replaceAll('\n', '\\n')), bytes(btoa(cert)), pkcs7]
    },
    run: async (source) => parseCertificates(await whole(source)).map(({ fingerprint }) => fingerprint),
  },
  {
    // The input brings its own root, so that changes to that get past the signature checks.
    name: 'certificate chain',
    seeds: async () => [concat((await constrained()).map(({ cert }) => parse(cert).der))],
    async run(source) {
      const chain = parseCertificates(await whole(source))
      return (await verifyChain(chain, { host: 'localhost', ca: chain.at(-1), now: chain[0].notBefore })).root
    },
  },
  {
    name: 'private key',
    async seeds() {
      const servers = await Promise.all(['P-256', 'RSA-2048', 'Ed25519'].map(async (type) => (await pki(type)).server))
      const encrypted = [
        'pkcs8 -topk8 -iter 2 -outform DER',
        'pkcs8 -topk8 -v1 PBE-SHA1-3DES -iter 2 -outform DER',
        'ec -aes128',
        'ec -des3',
      ]
      return Promise.all([
        ...servers.map((server) => opensslBytes('pkey -in key -outform DER', server)),
        ...encrypted.map((command) => opensslBytes(`${command} -in key -passout pass:a`, servers[0])),
      ])
    },
    async run(source) {
      const { type, bits, pkcs8 } = await loadPrivateKey(await whole(source), 'a')
      return { type, bits, pkcs8 }
    },
  },
  {
    name: 'identity file',
    seeds: () =>
      Promise.all(['P-256', 'Ed25519'].map(pki)).then((all) =>
        all.map(({ server }) => bytes(server.key + server.cert)),
      ),
    run: async (source) => (await loadIdentity({ cert: await whole(source) })).certificates.map(({ pin }) => pin),
  },
  {
    name: 'CA file',
    async seeds() {
      const { ca, server } = await pki()
      const trusted = await opensslBytes('x509 -in ca -addtrust serverAuth -addreject clientAuth -setalias a', { ca })
      return [
        concat([trusted, bytes(server.cert)]),
        await opensslBytes('crl2pkcs7 -nocrl -certfile ca -outform DER', { ca }),
      ]
    },
    run: async (source) => trustStore(await whole(source)).id,
  },
  {
    // Most have no MAC, so that changes get past it.
    name: 'PKCS#12',
    async seeds() {
      const { server, ca } = await pki()
      const flags = ['-iter 2', '-iter 2 -nomac', '-legacy -iter 2 -nomac', '-nomac -keypbe NONE -certpbe NONE']
      const built = { keys: [server.key], certs: [server.cert, ca], password: '00610000', ber: true, depth: 1 }
      return Promise.all([
        ...flags.map((each) => opensslBytes(`pkcs12 -export -in cert -inkey key -passout pass:a ${each}`, server)),
        peer('pkcs12', 'buildPfx', { ...built, pbmac1: { password: 'a', keyLength: 32 } }),
      ])
    },
    run: async (source) => (await loadIdentity({ pfx: await whole(source), passphrase: 'a' })).certificates.length,
  },
  {
    name: 'CRL',
    async seeds() {
      known = await pki()
      const scope = 'issuingDistributionPoint=critical,@scope\n[scope]\nfullname=URI:http://a.test/\nonlyuser=TRUE'
      const lists = [{}, { filler: 2, extensions: scope }, { revoked: [known.server.cert] }]
      return Promise.all(lists.map(async (list) => findPemBlocks(await makeCrl(known.intermediate, list))[0].decode()))
    },
    async run(source) {
      const options = { host: 'localhost', ca: known.ca, crl: await whole(source) }
      return (await verifyChain(known.server.cert, options)).checkedByCrl.length
    },
  },
  {
    name: 'OCSP response',
    async seeds() {
      known = await pki()
      const { intermediate, server } = known
      const signer = await issue({ issuer: intermediate, extendedKeyUsage: ['1.3.6.1.5.5.7.3.9'] })
      const forms = [{ flags: '-ndays 1 -resp_no_certs -resp_key_id' }, { signer }, { signer, status: 'revoked' }]
      return Promise.all(forms.map((form) => makeOcspResponse(intermediate, server.cert, form)))
    },
    async run(source) {
      const verified = await verifyPath(known.server.cert, { host: 'localhost', ca: known.ca })
      return checkStaple(verified, await whole(source), 'require')
    },
  },
]
