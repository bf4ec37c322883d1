import { storeOf } from '../../../src/core/x509/roots/trust-store.ts'
import { verifyPath } from '../../../src/core/x509/verify.ts'
import { verifyChain } from '../../../src/x509.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { constraints, daysFromNow, generalName, hierarchy, issue, makeCrl, openssl, parse, pki } from './fixtures.ts'

const lasting = (days) => ({ notBefore: daysFromNow(-days), notAfter: daysFromNow(days) })

describe('a chain that has passed before', () => {
  test('gives the same result, made of the objects of each call', async () => {
    const { issued, root } = await hierarchy({}, {}, {}, {})
    const unused = await issue({ ca: true })
    const read = () => [issued[3], issued[1], unused, issued[2]].map(({ cert }) => parse(cert))
    const options = { host: 'localhost', ca: root.cert }
    const first = await verifyChain(read(), options)
    const chain = read()
    const second = await verifyChain(chain, options)
    expect(JSON.stringify(second)).toBe(JSON.stringify(first))
    expect(second.path.map((member) => chain.indexOf(member))).toEqual([0, 3, 1])
    expect((await verifyChain(read().slice(0, 1).concat(read().slice(1).reverse()), options)).path.length).toBe(3)
  })

  test('is still held to the host, the ca, the purpose and the pins of each call', async () => {
    const { root, leaf, verify } = await hierarchy({}, {}, { extendedKeyUsage: ['serverAuth'] })
    const other = (await pki()).root.cert
    await verify()
    await verify({ pins: [parse(root.cert).pin] })
    await fails(verify({ host: 'other.test' }), 'CERT_HOST_MISMATCH')
    await fails(verify({ ca: other }), 'CERT_UNTRUSTED')
    await fails(verify({ purpose: 'client' }), 'CERT_INVALID', /clientAuth/)
    await fails(verify({ pins: [parse(other).pin] }), 'CERT_PIN_MISMATCH')
    await fails(verifyChain(leaf.cert, { host: 'localhost', ca: root.cert }), 'CERT_UNTRUSTED', /intermediate/)
    const refusing = await openssl('x509 -in cert -addreject serverAuth', { cert: root.cert })
    await fails(verify({ ca: [root.cert, refusing] }), 'CERT_UNTRUSTED', /trust settings/)
  })

  test('is refused outside the dates of any of its members', async () => {
    for (const shortest of [0, 1, 2]) {
      const { verify } = await hierarchy(...[0, 1, 2].map((level) => lasting(level === shortest ? 1 : 10)))
      await verify()
      await fails(verify({ now: daysFromNow(2) }), 'CERT_EXPIRED')
      await fails(verify({ now: daysFromNow(-2) }), 'CERT_NOT_YET_VALID')
    }
  })

  test('is checked against revocation lists', async () => {
    const { root, leaf, verify } = await hierarchy({}, {})
    await verify()
    await verify({ crl: await makeCrl(root) })
    await fails(verify({ crl: await makeCrl(root, { revoked: [leaf.cert] }) }), 'CERT_REVOKED')
  })

  test('has its common name constrained once that counts', async () => {
    const limited = constraints([generalName.dns('inside.test')])
    const { verify } = await hierarchy(limited, { subject: 'CN=outside.test', names: [] })
    await verify({ host: undefined, purpose: 'any' })
    await fails(verify({ host: 'outside.test', hostCheck: 'common-name', purpose: 'any' }), 'CERT_INVALID')
  })

  test('takes the path that a first call would, whatever passed with ca in another order', async () => {
    const short = await issue({ ca: true, subject: 'CN=root', ...lasting(1) })
    const long = await issue({ ca: true, subject: 'CN=root', key: short.key, ...lasting(10) })
    const leaf = await issue({ issuer: short, ...lasting(20) })
    const until = async (ca) => (await verifyChain(leaf.cert, { host: 'localhost', ca })).validUntil
    expect(await until([long.cert, short.cert])).toEqual(parse(long.cert).notAfter)
    expect(await until([short.cert, long.cert])).toEqual(parse(short.cert).notAfter)
  })

  test('takes the path that a first call would, whatever passed at another time', async () => {
    const root = await issue({ ca: true, subject: 'CN=root', ...lasting(20) })
    // The renewed CA is first a root, and then an intermediate.
    for (const issuer of [undefined, root]) {
      const old = await issue({ ca: true, issuer, subject: 'CN=issuing', ...lasting(1) })
      const renewed = await issue({ ca: true, issuer, subject: 'CN=issuing', key: old.key, ...lasting(10) })
      const leaf = await issue({ issuer: old, ...lasting(20) })
      const both = [old.cert, renewed.cert]
      const [chain, ca] = issuer ? [[leaf.cert, ...both], root.cert] : [leaf.cert, both]
      const until = async (now) => (await verifyChain(chain, { host: 'localhost', ca, now })).validUntil
      expect(await until(daysFromNow(2))).toEqual(parse(renewed.cert).notAfter)
      expect(await until(daysFromNow(0))).toEqual(parse(old.cert).notAfter)
      expect(await until(daysFromNow(2))).toEqual(parse(renewed.cert).notAfter)
    }
  })

  test('is trusted for itself again if the leaf is in ca', async () => {
    const { cert } = await issue()
    for (const _ of [1, 2]) expect((await verifyPath(cert, { host: 'localhost', ca: cert })).isTrustedItself).toBe(true)
  })
})

describe('a ca that customers have in common', () => {
  test('is parsed once, as a list or joined in one file, and no customer trusts the CA of another', async () => {
    const [shared, first, second] = await Promise.all([1, 2, 3].map(() => hierarchy({}, {})))
    for (const form of [(list) => list, (list) => list.join('')]) {
      const [one, other] = [first, second].map(({ root }) => form([shared.root.cert, root.cert]))
      expect(storeOf(one).certificates[0]).toBe(storeOf(other).certificates[0])
      await shared.verify({ ca: one })
      await first.verify({ ca: one })
      await fails(first.verify({ ca: other }), 'CERT_UNTRUSTED')
    }
  })

  test('gives each caller an error of its own', async () => {
    const damaged = (await issue({ ca: true })).cert.replace(/\n.{8}/, '\n')
    const attempt = () => fails(() => storeOf(damaged), 'CERT_INVALID')
    expect(await attempt()).not.toBe(await attempt())
  })
})
