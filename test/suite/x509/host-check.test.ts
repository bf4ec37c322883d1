import { rootCertificates } from '../../../src/adapters/node/root-certificates.generated.ts'
import { hostCheckKey } from '../../../src/core/x509/host-check.ts'
import { mozillaRoots, verifyChain } from '../../../src/x509.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { altNames, constraints, daysFromNow, generalName, hierarchy, issue, openssl, parse, pki } from './fixtures.ts'

const { dns, email, ip } = generalName
const host = 'localhost'
const named = (subject) => ({ subject, names: [] })
const anything = () => {}

describe('hostCheck', () => {
  test("'common-name' lets in what PostgreSQL's manual makes, and the default's error names it", async () => {
    const { key } = await issue()
    const rootKey = (await pki()).root.key
    const root = await openssl('req -x509 -text -key rootKey -subj /CN=root.example.com', { rootKey })
    const request = await openssl('req -new -text -key key -subj /CN=localhost', { key })
    const signed = await openssl('x509 -req -in request -text -CA root -CAkey rootKey -set_serial 1', {
      request,
      root,
      rootKey,
    })
    const own = await openssl('req -new -x509 -text -key key -subj /CN=localhost', { key })
    for (const [cert, ca] of [
      [signed, root],
      [own, own],
    ]) {
      await verifyChain(cert, { host, ca, hostCheck: 'common-name' })
      await fails(verifyChain(cert, { host: 'other.test', ca, hostCheck: 'common-name' }), 'CERT_HOST_MISMATCH')
      for (const hostCheck of [undefined, 'strict']) {
        const { mentions } = await fails(
          verifyChain(cert, { host, ca, hostCheck }),
          'CERT_HOST_MISMATCH',
          /hostCheck: 'common-name'/,
        )
        expect(mentions).toMatchObject([{ option: 'hostCheck', kind: 'remedy', value: 'common-name' }])
      }
    }
  })

  test("'common-name' counts the most specific one, of a leaf with no DNS name or IP address", async () => {
    // The leaf, hosts that it is for, and hosts that it is not for.
    const LEAVES = [
      [named('CN=DB.Example.com'), ['db.example.com', 'db.example.com.'], ['example.com']],
      [named('CN=*.example.com'), ['db.example.com'], ['example.com', 'a.db.example.com']],
      [named('CN=*.com'), [], ['example.com']],
      [named('CN=127.0.0.1'), ['127.0.0.1'], ['127.0.0.2']],
      [named('CN=*.0.0.1'), [], ['127.0.0.1']],
      [named('CN=a.test,CN=b.test'), ['b.test'], ['a.test']],
      [named('O=a.test'), [], ['a.test']],
      [named('CN=\u212a.test'), [], ['k.test']],
      [{ subject: 'CN=a.test', ...altNames(email('jo@a.test')) }, ['a.test'], []],
      [{ subject: 'CN=a.test', names: ['b.test'] }, ['b.test'], ['a.test']],
      [{ subject: 'CN=a.test', names: ['127.0.0.1'] }, ['127.0.0.1'], ['a.test']],
    ]
    for (const [leaf, good, bad] of LEAVES) {
      const { verify } = await hierarchy({}, leaf)
      for (const host of good) await verify({ host, hostCheck: 'common-name' })
      for (const host of bad) await fails(verify({ host, hostCheck: 'common-name' }), 'CERT_HOST_MISMATCH')
    }
  })

  test('holds a common name that could be taken for a host to name constraints', async () => {
    const limits = constraints([dns('corp.test')], [ip('0a000000 ff000000')])
    const verify = async (name, options) =>
      (await hierarchy({}, limits, named(`CN=${name}`))).verify({ host: name, ...options })
    for (const hostCheck of ['common-name', anything]) {
      await verify('db.corp.test', { hostCheck })
      for (const name of ['bank.test', 'localhost', '10.0.0.1'])
        await fails(verify(name, { hostCheck }), 'CERT_INVALID', /name constraints/)
    }
    await fails(verify('bank.test', { host, hostCheck: anything }), 'CERT_INVALID', /name constraints/)
    await verify('project:instance', { host, hostCheck: anything })
  })

  test("'none' lets in MySQL's and Cloud SQL's, and the default's error names it", async () => {
    const plain = { keyUsage: [], extendedKeyUsage: [], names: [] }
    for (const name of ['MySQL_Server_8.4.0_Auto_Generated_Server_Certificate', 'my-project:my-instance']) {
      const { verify } = await hierarchy(plain, { ...plain, subject: `CN=${name}` })
      for (const host of ['10.0.0.3', undefined]) await verify({ host, hostCheck: 'none' })
      for (const hostCheck of ['strict', 'common-name'])
        await fails(verify({ hostCheck }), 'CERT_HOST_MISMATCH', /hostCheck: 'none'/)
    }
  })

  test('as a function decides in place of the name, and refuses by throwing, or as Node does', async () => {
    const { leaf, verify } = await hierarchy({}, {})
    const calls = []
    await verify({ host: 'Other.Test', hostCheck: async (...args) => void calls.push([args[0], args[1].toPem()]) })
    expect(calls).toEqual([['other.test', leaf.cert]])
    const cause = new Error('not ours')
    const throwing = () => {
      throw cause
    }
    for (const hostCheck of [throwing, async () => throwing(), () => cause]) {
      expect((await fails(verify({ hostCheck }), 'CERT_HOST_MISMATCH', /not ours/)).cause).toBe(cause)
    }
    await fails(verify({ hostCheck: () => false }), 'CERT_HOST_MISMATCH', /returned false/)
  })

  for (const form of ['strict', 'common-name', 'none', 'a function']) {
    test(`as ${form} still refuses a stranger's chain, an expired certificate and a client's`, async () => {
      let calls = 0
      const hostCheck = form === 'a function' ? () => void calls++ : form
      const leaf = form === 'strict' ? {} : named('CN=localhost')
      const { verify } = await hierarchy({}, leaf)
      await fails(verify({ hostCheck, ca: (await pki()).ca }), 'CERT_UNTRUSTED')
      await fails(verify({ hostCheck, now: daysFromNow(99) }), 'CERT_EXPIRED')
      await fails(verify({ hostCheck, pins: [parse((await pki()).ca).pin] }), 'CERT_PIN_MISMATCH')
      const client = await hierarchy({}, { ...leaf, extendedKeyUsage: ['clientAuth'] })
      await fails(client.verify({ hostCheck }), 'CERT_INVALID', /serverAuth/)
      expect(calls).toBe(0)
      await verify({ hostCheck })
    })
  }

  test("'common-name' and 'none' are refused with any public CA, bundled or copied", async () => {
    const { root, verify } = await hierarchy({}, named('CN=localhost'))
    const copy = rootCertificates.find((pem) => parse(pem).subject.startsWith('CN=ISRG Root X1,'))
    // Names are what tells, so these stand for an intermediate under that root, and for that root cross-signed.
    const subject = 'C=US,O=Internet Security Research Group,CN=ISRG Root X1'
    const crossSigned = await issue({ ca: true, subject, issuer: root })
    const intermediate = await issue({ ca: true, issuer: crossSigned })
    for (const hostCheck of ['common-name', 'none']) {
      const beside = [mozillaRoots(), copy, crossSigned.cert, intermediate.cert].map((each) => [each, root.cert])
      for (const ca of [undefined, mozillaRoots(), copy, ...beside]) {
        await fails(verify({ hostCheck, ca }), 'INVALID_ARGUMENT', /your own CA/)
      }
      await verify({ hostCheck, ca: [(await pki()).ca, root.cert] })
    }
    await fails(verify({ ca: [mozillaRoots(), root.cert] }), 'CERT_HOST_MISMATCH', /give only its own CA as ca and set/)
    await verify({ hostCheck: anything, ca: [mozillaRoots(), root.cert] })
  })

  test('is refused if it is unknown or has no host to check, and each form has its own key', async () => {
    const { verify } = await hierarchy({}, {})
    for (const hostCheck of [false, null, 'off', 'None']) await fails(verify({ hostCheck }), 'INVALID_ARGUMENT')
    await fails(verify({ hostCheck: anything, host: undefined, purpose: 'client' }), 'INVALID_ARGUMENT', /without host/)
    expect(['strict', 'common-name', 'none', anything].map(hostCheckKey)).toEqual([
      '',
      'common-name',
      'none',
      'function',
    ])
  })
})

describe('a name with a trailing dot', () => {
  test('in a certificate is the same name as without one', async () => {
    const { verify } = await hierarchy({}, { names: ['www.example.test.', '*.wild.test.', '*.test.', 'two.test..'] })
    for (const host of ['www.example.test.', 'www.example.test', 'a.wild.test.', 'a.wild.test']) await verify({ host })
    for (const host of ['other.test.', 'a.b.wild.test.', 'two.test.', 'two.test'])
      await fails(verify({ host }), 'CERT_HOST_MISMATCH')
  })

  test('does not escape name constraints, as a common name or as a DNS name', async () => {
    const limited = constraints([generalName.dns('inside.test')])
    for (const leaf of [{ subject: 'CN=localhost.', names: [] }, { names: ['localhost.'] }]) {
      const { verify } = await hierarchy(limited, leaf)
      for (const hostCheck of ['common-name', () => {}])
        for (const host of ['localhost', 'localhost.'])
          await fails(verify({ host, hostCheck }), 'CERT_INVALID', /name constraints/)
    }
  })
})
