import { checkLeafPin } from '../../../src/core/x509/pins.ts'
import { trustStore, verifyChain } from '../../../src/x509.ts'
import { fromHex } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { daysFromNow, hierarchy, issue, issueWithOpenssl, openssl, parse, pki, reissue } from './fixtures.ts'

const host = 'localhost'
const expired = { notBefore: new Date('2020-01-01'), notAfter: new Date('2021-01-01') }
const early = { notBefore: new Date('2200-01-01'), notAfter: new Date('2201-01-01') }
const critical = (oid, hex) => ({ extensions: [{ oid, critical: true, value: fromHex(hex) }] })
const subjectsOf = ({ path }) => path.map(({ subject }) => subject)

describe('verifyChain refuses', () => {
  // Each row has the options of the root, any intermediates, and the leaf.
  const REFUSALS = {
    'an expired leaf': [[{}, expired], 'CERT_EXPIRED', /"CN=localhost" expired at 20/],
    'an expired intermediate': [[{}, expired, {}], 'CERT_EXPIRED', /Test CA/],
    'an expired root': [[expired, {}], 'CERT_EXPIRED', /Test CA/],
    'a leaf that is not yet valid': [[{}, early], 'CERT_NOT_YET_VALID', /Check the clock/],
    'an intermediate that is not yet valid': [[{}, early, {}], 'CERT_NOT_YET_VALID', /Test CA/],
    'a leaf for another host': [[{}, { names: ['a.test'] }], 'CERT_HOST_MISMATCH', /for a\.test, not localhost/],
    'a leaf acting as a CA': [[{}, { ca: false, subject: 'CN=a', keyUsage: [] }, {}], 'CERT_INVALID', /not a CA/],
    'a trusted leaf acting as a CA': [[{ ca: false, subject: 'CN=a', keyUsage: [] }, {}], 'CERT_INVALID', /not a CA/],
    'a CA without keyCertSign': [[{}, { keyUsage: ['cRLSign'] }, {}], 'CERT_INVALID', /keyCertSign/],
    "a path past an intermediate's length": [[{}, { pathLength: 0 }, {}, {}], 'CERT_INVALID', /path length of 0/],
    "a path past the root's length": [[{ pathLength: 0 }, {}, {}], 'CERT_INVALID', /path length of 0/],
    'a leaf for clients': [[{}, { extendedKeyUsage: ['clientAuth'] }], 'CERT_INVALID', /serverAuth/],
    'a leaf for any purpose': [[{}, { extendedKeyUsage: ['2.5.29.37.0'] }], 'CERT_INVALID', /serverAuth/],
    'a CA for clients': [[{}, { extendedKeyUsage: ['clientAuth'] }, {}], 'CERT_INVALID', /Test CA.*serverAuth/],
    'a leaf whose key is only for certificates': [[{}, { keyUsage: ['keyCertSign'] }], 'CERT_INVALID', /keyUsage/],
    'an unknown critical extension': [[{}, critical('1.2.3.4', '0500')], 'CERT_INVALID', /1\.2\.3\.4/],
    'the same in a CA': [[{}, critical('1.2.3.4', '0500'), {}], 'CERT_INVALID', /1\.2\.3\.4/],
    'critical policy constraints': [[{}, critical('2.5.29.36', '3003800100'), {}], 'CERT_INVALID', /2\.5\.29\.36/],
    'a critical policy with an unknown qualifier': [
      [{}, critical('2.5.29.32', '300f 300d 06022a03 3007 3005 06012a 0500')],
      'CERT_INVALID',
      /2\.5\.29\.32/,
    ],
    'critical policies that are malformed': [[{}, critical('2.5.29.32', '0500')], 'CERT_INVALID', /2\.5\.29\.32/],
    'a critical mapping from anyPolicy': [
      [{}, critical('2.5.29.33', '300c 300a 0604551d2000 06022a03'), {}],
      'CERT_INVALID',
      /2\.5\.29\.33/,
    ],
    'a critical mapping to anyPolicy': [
      [{}, critical('2.5.29.33', '300c 300a 06022a03 0604551d2000'), {}],
      'CERT_INVALID',
      /2\.5\.29\.33/,
    ],
    'a critical inhibitAnyPolicy that is negative': [
      [{}, critical('2.5.29.54', '0201ff'), {}],
      'CERT_INVALID',
      /2\.5\.29\.54/,
    ],
    'a leaf with RSA-1024': [[{}, { keyType: 'RSA-1024' }], 'CERT_INVALID', /1024 bits/],
    'a root with RSA-1024': [[{ keyType: 'RSA-1024' }, {}], 'CERT_INVALID', /1024 bits/],
    'a SHA-1 signature': [[{}, { hash: 'SHA-1' }], 'CERT_INVALID', /ECDSA-SHA1/],
    'the same on an intermediate': [[{}, { hash: 'SHA-1' }, {}], 'CERT_INVALID', /ECDSA-SHA1/],
  }
  for (const [name, [levels, code, message]] of Object.entries(REFUSALS)) {
    test(name, async () => {
      await fails((await hierarchy(...levels)).verify(), code, message)
    })
  }

  test('a self-signed leaf, also when a trusted one has its name', async () => {
    const [own, other] = [await issue(), await issue()]
    await fails(verifyChain(own.cert, { host }), 'CERT_UNTRUSTED', /self-signed/)
    await fails(verifyChain(own.cert, { host, ca: other.cert }), 'CERT_UNTRUSTED', /another key/)
  })

  test('an unknown root, sent or not, and a missing intermediate', async () => {
    const { leaf, root } = await hierarchy({}, {}, {})
    await fails(verifyChain(leaf.chain, { host }), 'CERT_UNTRUSTED', /private CA/)
    await fails(verifyChain([leaf.chain, root.cert], { host }), 'CERT_UNTRUSTED', /unknown root/)
    await fails(verifyChain(leaf.cert, { host, ca: root.cert }), 'CERT_UNTRUSTED', /intermediate/)
  })

  test("a root that only has a trusted one's name", async () => {
    const real = await issue({ ca: true, subject: 'CN=root' })
    const { leaf, root, verify } = await hierarchy({ subject: 'CN=root' }, {})
    await verify()
    await fails(verify({ ca: real.cert }), 'CERT_INVALID', /not signed by/)
    await fails(verifyChain([leaf.cert, root.cert], { host, ca: real.cert }), 'CERT_UNTRUSTED')
    const subject = 'CN=ISRG Root X2,O=Internet Security Research Group,C=US'.split(',').reverse().join(',')
    await fails((await hierarchy({ subject, keyType: 'P-384' }, {})).verify({ ca: undefined }), 'CERT_INVALID')
  })

  test('a CA that was made again, when key identifiers show it', async () => {
    const { key } = await issue()
    const make = (key) => openssl('req -x509 -key key -subj /CN=root -addext subjectKeyIdentifier=hash', { key })
    const leaf = await issueWithOpenssl({ cert: await make(key), key }, key)
    await fails(verifyChain(leaf, { host, ca: await make((await issue()).key) }), 'CERT_UNTRUSTED', /another key/)
  })

  test('a bad signature at each level, also after the good chain was seen', async () => {
    const { issued, root, verify } = await hierarchy({}, {}, {})
    await verify()
    for (const level of [0, 1]) {
      const chain = [issued[2], issued[1]].map(({ cert }) => parse(cert).der)
      chain[level][chain[level].length - 1] ^= 1
      await fails(verifyChain(chain, { host, ca: root.cert }), 'CERT_INVALID', /not signed by/)
    }
  })

  test('a bad signature that lies on two paths', async () => {
    const { root, leaf } = await hierarchy({ subject: 'CN=root' }, {})
    const twin = await issue({ ca: true, subject: 'CN=root', key: root.key })
    const { der } = parse(leaf.cert)
    der[der.length - 1] ^= 1
    await fails(verifyChain(der, { host, ca: [root.cert, twin.cert] }), 'CERT_INVALID', /not signed by/)
  })

  test('RSA-PSS with SHA-1, or with a mask of another hash', async () => {
    const { key } = (await pki('RSA-2048')).server
    const root = await issue({ ca: true, key })
    for (const options of ['-sha1', '-sha256 -sigopt rsa_mgf1_md:sha384']) {
      const leaf = await issueWithOpenssl(root, key, `-sigopt rsa_padding_mode:pss ${options}`)
      await fails(verifyChain(leaf, { host, ca: root.cert }), 'CERT_INVALID', /unusual parameters/)
    }
  })

  test('MD5, and a leaf whose key is not supported', async () => {
    const { root, server } = await pki()
    const rsaRoot = await issue({ ca: true, key: (await pki('RSA-2048')).server.key })
    const md5 = await issueWithOpenssl(rsaRoot, server.key, '-md5')
    await fails(verifyChain(md5, { host, ca: rsaRoot.cert }), 'CERT_INVALID', /RSA-MD5/)
    const ed448 = await issueWithOpenssl(root, await openssl('genpkey -algorithm ed448'))
    await fails(verifyChain(ed448, { host, ca: root.cert }), 'CERT_INVALID', /Ed448/)
  })

  test('options that are missing, unknown or of the wrong type', async () => {
    const { verify } = await hierarchy({}, {})
    const wrong = [{ host: undefined }, { host: '' }, { hostname: host }, { now: 'today' }, { now: new Date('x') }]
    wrong.push({ purpose: 'mail' }, { ca: [] }, { ca: null }, { ca: [undefined] }, { ca: { id: 'a', size: 1 } })
    wrong.push({ pins: [] }, { pins: 'abc' }, { pins: ['abc'] }, { pins: null }, { now: '2030-01-01' })
    for (const options of wrong) await fails(verify(options), 'INVALID_ARGUMENT')
    await fails(verify({ ca: '' }), 'CERT_INVALID', /ca: it is empty/)
    await fails(verify({ pins: ['ab'.repeat(32)] }), 'INVALID_ARGUMENT', /fingerprint/)
  })
})

describe('verifyChain accepts', () => {
  const ACCEPTED = {
    'P-384 signing with SHA-256': [{ keyType: 'P-384' }, {}],
    'P-256 signing with SHA-512': [{}, { hash: 'SHA-512' }],
    'P-521 signing with SHA-384': [{ keyType: 'P-521' }, { hash: 'SHA-384', keyType: 'P-521' }],
    Ed25519: [{ keyType: 'Ed25519' }, { keyType: 'Ed25519' }],
    'a root that signed itself with SHA-1': [{ hash: 'SHA-1' }, {}],
    'a leaf with no subject': [{}, { subject: '' }],
    'a leaf with no key usages': [{}, { keyUsage: [], extendedKeyUsage: [] }],
    'a CA for any purpose': [{}, { extendedKeyUsage: ['2.5.29.37.0'] }, {}],
    'a path of exactly the allowed length': [{ pathLength: 1 }, { pathLength: 0 }, {}],
    'critical certificate policies': [{}, critical('2.5.29.32', '3008 3006 0604551d2000')],
    'a critical policy with a link': [
      {},
      critical('2.5.29.32', '3017 3015 06022a03 300f 300d 06082b06010505070201 160161'),
    ],
    'a critical policy with a notice': [
      {},
      critical('2.5.29.32', '3016 3014 06022a03 300e 300c 06082b06010505070202 3000'),
    ],
    'a critical policy mapping': [{}, critical('2.5.29.33', '300a 3008 06022a03 06022a04'), {}],
    'a critical inhibitAnyPolicy': [{}, critical('2.5.29.54', '020100'), {}],
  }
  for (const [name, levels] of Object.entries(ACCEPTED)) {
    test(name, async () => {
      expect((await (await hierarchy(...levels)).verify()).path.length).toBe(levels.length - 1)
    })
  }

  for (const bits of [2048, 3072, 8192]) {
    test(
      `RSA-${bits} with either padding`,
      async () => {
        const { server } = await pki(`RSA-${bits}`)
        const root = { key: server.key, cert: await openssl('req -x509 -key key -subj /CN=root', { key: server.key }) }
        const pss = '-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:'
        const signings = {
          '-sha384': 'RSA-SHA384',
          [`-sha512 ${pss}digest`]: 'RSA-PSS-SHA512',
          [`${pss}max`]: 'RSA-PSS-SHA256',
        }
        for (const [options, name] of Object.entries(signings)) {
          const { path } = await verifyChain(await issueWithOpenssl(root, server.key, options), { host, ca: root.cert })
          expect(path[0]).toMatchObject({ signatureAlgorithm: name, keyType: 'RSA', keyBits: bits })
        }
      },
      { timeout: 180_000, slow: bits > 2048 },
    )
  }

  // Mozilla's list has roots with both.
  for (const exponent of [3, 43147]) {
    test(`an RSA root whose exponent is ${exponent}`, async () => {
      const key = await openssl(`genpkey -algorithm RSA -pkeyopt rsa_keygen_pubexp:${exponent}`)
      expect((await (await hierarchy({ key }, {})).verify()).path.length).toBe(1)
    })
  }

  test('a chain with duplicates, strangers and its intermediates out of order', async () => {
    const { issued, root } = await hierarchy({}, { subject: 'CN=a' }, { subject: 'CN=b' }, {})
    const [, a, b, leaf] = issued.map(({ cert }) => cert)
    const stranger = await issueWithOpenssl(root, await openssl('genpkey -algorithm ed448'))
    const verified = await verifyChain([leaf, root.cert, a, leaf, stranger, a, b], { host, ca: root.cert })
    expect(subjectsOf(verified)).toEqual(['CN=localhost', 'CN=b', 'CN=a'])
  })

  test('a chain that goes on past a trusted root to an expired one', async () => {
    const old = await issue({ ca: true, ...expired })
    const { root, leaf } = await hierarchy({ subject: 'CN=new' }, {}, {})
    const cross = await issue({ ca: true, subject: 'CN=new', key: root.key, issuer: old })
    const chain = [leaf.chain, cross.cert, old.cert]
    expect((await verifyChain(chain, { host, ca: [old.cert, root.cert] })).root.subject).toBe('CN=new')
    await fails(verifyChain(chain, { host, ca: old.cert }), 'CERT_EXPIRED')
  })

  test('the good intermediate after an expired twin and a namesake', async () => {
    const { issued, root, leaf } = await hierarchy({}, { subject: 'CN=a' }, {})
    const twin = await issue({ ca: true, subject: 'CN=a', key: issued[1].key, issuer: root, ...expired })
    const namesake = await issue({ ca: true, subject: 'CN=a', issuer: root })
    const { path } = await verifyChain([leaf.cert, namesake.cert, twin.cert, issued[1].cert], { host, ca: root.cert })
    expect(path[1].toPem()).toBe(issued[1].cert)
  })

  test("an intermediate, or the server's own certificate, as ca", async () => {
    const { issued, leaf, verify } = await hierarchy({}, {}, {})
    expect(subjectsOf(await verify({ ca: issued[1].cert }))).toEqual(['CN=localhost'])
    expect((await verify({ ca: leaf.cert })).root.pin).toBe(parse(leaf.cert).pin)
    for (const own of [await issue(), await issue({ ca: true, names: [host], keyUsage: [] })]) {
      await verifyChain(own.cert, { host, ca: own.cert })
      await fails(verifyChain(own.cert, { host: 'other.test', ca: own.cert }), 'CERT_HOST_MISMATCH')
      await fails(verifyChain(own.cert, { host, ca: own.cert, now: daysFromNow(99) }), 'CERT_EXPIRED')
    }
  })

  test('a version 1 certificate as a root, but not as an intermediate', async () => {
    const { issued, root, leaf, verify } = await hierarchy({}, {}, {})
    const toVersion1 = (member) => reissue(member, root, (fields) => fields.splice(0, 8, ...fields.slice(1, 7)))
    await verify({ ca: await toVersion1(root) })
    const chain = [leaf.cert, await toVersion1(issued[1])]
    await fails(verifyChain(chain, { host, ca: root.cert }), 'CERT_INVALID', /not a CA/)
    await fails(verify({ ca: chain[1] }), 'CERT_INVALID', /not a CA/)
  })

  test('the first and the last second of validity, and says when the path ends', async () => {
    const [notBefore, notAfter] = [new Date('2049-12-31T23:59:58Z'), new Date('2050-01-01T00:00:01Z')]
    const { verify } = await hierarchy({ notAfter }, { notBefore, notAfter: new Date('2060-01-01') })
    expect((await verify({ now: notBefore })).validUntil).toEqual(notAfter)
    await verify({ now: notAfter.getTime() + 999 })
    await fails(verify({ now: notBefore.getTime() - 1 }), 'CERT_NOT_YET_VALID')
    await fails(verify({ now: notAfter.getTime() + 1000 }), 'CERT_EXPIRED')
  })

  test('a path only until its leaf or its intermediate expires', async () => {
    const soon = { notAfter: daysFromNow(1) }
    for (const levels of [
      [{}, {}, soon],
      [{}, soon, {}],
    ]) {
      const { issued, verify } = await hierarchy(...levels)
      expect((await verify()).validUntil).toEqual(parse(issued[levels.indexOf(soon)].cert).notAfter)
    }
  })

  test('a client certificate with no host, for the purposes that it allows', async () => {
    const { verify } = await hierarchy({}, { names: [], extendedKeyUsage: ['clientAuth'] })
    for (const purpose of ['client', 'any']) await verify({ host: undefined, purpose })
    await fails(verify({ purpose: 'client' }), 'CERT_HOST_MISMATCH')
    const server = await hierarchy({}, { extendedKeyUsage: ['serverAuth'] })
    await fails(server.verify({ purpose: 'client' }), 'CERT_INVALID', /clientAuth/)
    const enciphering = await hierarchy({}, { keyUsage: ['keyEncipherment'] })
    await enciphering.verify()
    await fails(enciphering.verify({ purpose: 'client' }), 'CERT_INVALID', /digitalSignature/)
  })
})

describe('pins', () => {
  const pinOf = async ({ cert }) => (await peer('key-files', 'inspect', cert)).pin

  test("match any key of the path, with or without curl's prefix, and replace no other check", async () => {
    const { issued, verify } = await hierarchy({}, {}, {})
    for (const member of issued) await verify({ pins: [await pinOf(member)] })
    const pins = [`sha256//${await pinOf(issued[2])}`]
    await verify({ pins })
    await fails(verify({ pins, ca: undefined }), 'CERT_UNTRUSTED')
    await fails(verify({ pins, host: 'other.test' }), 'CERT_HOST_MISMATCH')
  })

  test('do not match a certificate that was only sent along', async () => {
    const { leaf, root } = await hierarchy({}, {})
    const pinned = await issue({ ca: true, issuer: root })
    const pins = [await pinOf(pinned)]
    const error = await fails(verifyChain([leaf.cert, pinned.cert], { host, ca: root.cert, pins }), 'CERT_PIN_MISMATCH')
    expect(error.message).toContain(await pinOf(leaf))
    await fails(() => checkLeafPin(parse(leaf.cert), pins), 'CERT_PIN_MISMATCH')
    checkLeafPin(parse(pinned.cert), pins)
  })

  test('are looked for on every valid path', async () => {
    const other = await issue({ ca: true, subject: 'CN=other' })
    const { root, leaf } = await hierarchy({ subject: 'CN=root' }, {})
    const cross = await issue({ ca: true, subject: 'CN=root', key: root.key, issuer: other })
    const options = { host, ca: trustStore([root.cert, other.cert]), pins: [await pinOf(other)] }
    expect((await verifyChain([leaf.cert, cross.cert], options)).root.subject).toBe('CN=other')
  })
})

describe('the limits of a chain', () => {
  const many = (count, options) => Promise.all(Array.from({ length: count }, () => issue(options)))

  test('16 certificates', async () => {
    const { leaf, root } = await hierarchy({}, {})
    const check = (count) => verifyChain(Array(count).fill(leaf.cert), { host, ca: root.cert })
    await check(16)
    await fails(check(17), 'LIMIT', /16/)
  })

  test('a depth of 8', async () => {
    const { issued, verify } = await hierarchy(...Array(10).fill({}))
    expect((await verify({ ca: issued[1].cert })).path.length).toBe(8)
    await fails(verify(), 'LIMIT', /limit of 8/)
  })

  test('100 signature checks', async () => {
    const { leaf, root } = await hierarchy({ subject: 'CN=root' }, {})
    const namesakes = (await many(100, { ca: true, subject: 'CN=root' })).map(({ cert }) => cert)
    await verifyChain(leaf.cert, { host, ca: [namesakes.slice(1), root.cert] })
    await fails(verifyChain(leaf.cert, { host, ca: [namesakes, root.cert] }), 'LIMIT', /100 signature checks/)
  })

  test('1,000 steps among roots that share one key, whose signature is checked once', async () => {
    const { leaf, root } = await hierarchy({ subject: 'CN=root', ...expired }, {})
    // Nothing checks a root's own signature, so each change to it makes another root.
    const { der } = parse(root.cert)
    const twins = Array.from({ length: 1001 }, (_, index) => der.with(-1, index).with(-2, index >> 8))
    await fails(verifyChain(leaf.cert, { host, ca: twins.slice(1) }), 'CERT_EXPIRED')
    await fails(verifyChain(leaf.cert, { host, ca: twins }), 'LIMIT', /1000 steps/)
  })

  test('1,000 steps among CAs that all have one name', async () => {
    const maze = await many(15, { ca: true, subject: 'CN=maze' })
    const leaf = await issue({ issuer: maze[0] })
    await fails(verifyChain([leaf.cert, maze.map(({ cert }) => cert)], { host }), 'LIMIT', /1000 steps/)
  })
})

test('an ECDSA signature algorithm may have the NULL that OpenSSL allows, and no other parameter', async () => {
  const { root, leaf } = await hierarchy({}, {})
  const verify = async (parameter) => {
    const algorithm = fromHex(`300c 06082a8648ce3d040302 ${parameter}`)
    const der = await reissue(leaf, root, (fields) => fields.splice(2, 1, algorithm), algorithm)
    return verifyChain(der, { host: 'localhost', ca: root.cert })
  }
  expect((await verify('0500')).path[0].signatureAlgorithm).toBe('ECDSA-SHA256')
  await fails(verify('0400'), 'CERT_INVALID', /malformed/)
})
