import { concat } from '../../../src/core/io/bytes.ts'
import { parseSignatureAlgorithm } from '../../../src/core/x509/algorithms.ts'
import { allowsKeyUsage, parseCertificate, publicKeyOf } from '../../../src/core/x509/certificate.ts'
import { encodeDer, Malformed, readAll } from '../../../src/core/x509/der.ts'
import { readName } from '../../../src/core/x509/distinguished-name.ts'
import { parseCertificates, verifyChain } from '../../../src/x509.ts'
import { bytes, fromHex } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { altNames, generalName, issue, issueWithOpenssl, openssl, parse, pki, reissue, sequence } from './fixtures.ts'

describe('a certificate', () => {
  test('has the fields that OpenSSL reads, and survives JSON', async () => {
    const { root } = await pki()
    const { dns, ip, email, uri } = generalName
    const names = altNames(
      dns('a.test'),
      ip('0a000001'),
      ip(`${'00'.repeat(15)}01`),
      email('jo@a.test'),
      uri('spiffe://a/b'),
    )
    const { cert } = await issue({
      issuer: root,
      keyType: 'P-384',
      subject: 'C=DE,O=Müller\\, Söhne,CN=a.test',
      ...names,
    })
    const expected = {
      ...(await peer('key-files', 'inspect', cert)),
      subject: 'CN=a.test,O=Müller\\, Söhne,C=DE',
      issuer: 'CN=anywire test root',
      dnsNames: ['a.test'],
      ipAddresses: ['10.0.0.1', '::1'],
      emailAddresses: ['jo@a.test'],
      uris: ['spiffe://a/b'],
      keyType: 'P-384',
      keyBits: 384,
      signatureAlgorithm: 'ECDSA-SHA256',
      isCa: false,
    }
    expect(parse(cert)).toMatchObject(expected)
    expect(JSON.stringify(parse(cert), Object.keys(expected))).toBe(JSON.stringify(expected))
    expect(Object.keys(parse(cert).toJSON()).sort()).toEqual([...Object.keys(expected), 'pem'].sort())
    expect(parse(cert).toJSON().pem).toBe(cert)
  })

  test('has no control characters in its text', async () => {
    const { cert } = await issue({ subject: 'CN=a\u001b[2J\u202eb', ...altNames(generalName.dns('a\r\nb')) })
    expect(parse(cert)).toMatchObject({ subject: 'CN=a\\1b[2J\\e2\\80\\aeb', dnsNames: ['a\\x0d\\x0ab'] })
  })

  test('is judged by its bytes, whatever is done to its fields', async () => {
    const { cert } = await issue()
    const certificate = parse(cert)
    const forged = { ...parse(cert), dnsNames: ['other.test'] }
    certificate.dnsNames.push('other.test')
    certificate.der.fill(0)
    for (const chain of [certificate, forged]) {
      await fails(verifyChain(chain, { host: 'other.test', ca: cert }), 'CERT_HOST_MISMATCH')
    }
  })

  test('with an unsupported key parses, and is refused when its key is wanted', async () => {
    const { root } = await pki()
    const KEYS = { secp256k1: '-name secp256k1', explicit: '-name prime256v1 -param_enc explicit' }
    for (const [name, options] of Object.entries(KEYS)) {
      const certificate = parse(await issueWithOpenssl(root, await openssl(`ecparam -genkey -noout ${options}`)))
      expect(certificate).toMatchObject({ keyType: 'unsupported', keyBits: 0 })
      await fails(() => publicKeyOf(certificate), 'CERT_INVALID', name)
    }
  })

  test('allows the key usages that it lists, or all if it lists none', async () => {
    const allowed = async (keyUsage) => {
      const certificate = parse((await issue({ keyUsage })).cert)
      return ['digitalSignature', 'keyEncipherment'].filter((usage) => allowsKeyUsage(certificate, usage))
    }
    for (const usage of ['digitalSignature', 'keyEncipherment']) expect(await allowed([usage])).toEqual([usage])
    expect((await allowed([])).length).toBe(2)
  })
})

describe('a malformed certificate', () => {
  async function edited(change) {
    const { root } = await pki()
    return reissue(root, root, change)
  }
  const extension = (oid, value) => sequence(fromHex(`0603 551d${oid}`), encodeDer(0x04, fromHex(value)))
  const withExtensions =
    (...list) =>
    (fields) =>
      fields.splice(7, 1, encodeDer(0xa3, sequence(...list)))
  const rsaKey = (modulus, exponent) => (fields) => {
    const numbers = sequence(encodeDer(2, fromHex(modulus)), encodeDer(2, fromHex(exponent)))
    fields[6] = sequence(fromHex('300d 06092a864886f70d010101 0500'), encodeDer(3, fromHex('00'), numbers))
  }

  const FAULTS = {
    'two signature algorithms': (fields) => fields.splice(2, 1, fromHex('300a 06082a8648ce3d040303')),
    'version is unknown': (fields) => fields.splice(0, 1, fromHex('a003 020103')),
    // Extensions in version 1.
    'bytes left over': (fields) => fields.shift(),
    'appears twice': withExtensions(extension('13', '3000'), extension('13', '30030101ff')),
    'list is empty': withExtensions(extension('11', '3000')),
    'wrong length': withExtensions(extension('11', '3005 8703010203')),
    'constraints are empty': withExtensions(extension('1e', '3000')),
    'serial number is empty': (fields) => fields.splice(1, 1, fromHex('0200')),
    'field has the wrong type': (fields) => fields.splice(1, 1, fromHex('0401 01')),
    'name has the wrong type': withExtensions(extension('11', '3003 890161')),
    'bit string is not DER': withExtensions(extension('0f', '0302 0781')),
    negative: withExtensions(extension('13', '3006 0101ff 0201ff')),
  }
  for (const [problem, change] of Object.entries(FAULTS)) {
    test(`is refused: ${problem}`, async () => {
      await fails(async () => parseCertificate(await edited(change)), 'CERT_INVALID', problem)
    })
  }

  test('is refused with a unique identifier in version 1, but not in version 2', async () => {
    const inVersion2 = (fields) =>
      fields.splice(0, 8, fromHex('a003 020101'), ...fields.slice(1, 7), fromHex('8102 00ff'))
    expect(parseCertificate(await edited(inVersion2)).isCa).toBe(false)
    const inVersion1 = await edited((fields) => inVersion2(fields) && fields.shift())
    await fails(() => parseCertificate(inVersion1), 'CERT_INVALID', 'left over')
  })

  test('is refused with a minimum or a maximum in a name constraint', async () => {
    for (const bound of ['800101', '810101']) {
      const der = await edited(withExtensions(extension('1e', `300a a008 3006 820161 ${bound}`)))
      await fails(() => parseCertificate(der), 'CERT_INVALID', 'left over')
    }
  })

  test('is no CA where it spells out CA:FALSE', async () => {
    expect(parseCertificate(await edited(withExtensions(extension('13', '3003 010100')))).isCa).toBe(false)
  })

  test('has an unusable key where its point has the wrong form or length', async () => {
    const [p256, ed25519] = ['3013 06072a8648ce3d0201 06082a8648ce3d030107', '3005 06032b6570']
    for (const [algorithm, first, more, type] of [
      [p256, '04', 64, 'P-256'],
      [p256, '06', 64, 'unsupported'],
      [p256, '04', 32, 'unsupported'],
      [ed25519, '01', 31, 'Ed25519'],
      [ed25519, '01', 32, 'unsupported'],
    ]) {
      const key = sequence(fromHex(algorithm), encodeDer(3, fromHex(`00 ${first} ${'01'.repeat(more)}`)))
      expect(parseCertificate(await edited((fields) => fields.splice(6, 1, key))).keyType).toBe(type)
    }
  })

  test('is refused when cut anywhere, or followed by anything', async () => {
    const { der } = parse((await pki()).ca)
    for (let end = 0; end < der.length; end++)
      await fails(() => parseCertificates(der.subarray(0, end)), 'CERT_INVALID')
    await fails(() => parseCertificate(concat([der, fromHex('00')])), 'CERT_INVALID')
  })

  test('RSA numbers that are unsound or too costly make the key unusable', async () => {
    const bitsOf = async (...numbers) => parseCertificate(await edited(rsaKey(...numbers))).keyBits
    const modulus = `00${'ff'.repeat(1024)}`
    expect(await bitsOf(modulus, '010001')).toBe(8192)
    expect(await bitsOf(`01${modulus.slice(2)}`, '010001')).toBe(0)
    expect(await bitsOf(`${modulus.slice(0, -2)}fe`, '010001')).toBe(0)
    for (const exponent of ['00', '01', '04', '0100000001']) expect(await bitsOf(modulus, exponent)).toBe(0)
  })
})

describe('DER', () => {
  const read = (method, data) => readAll(typeof data === 'string' ? fromHex(data) : data, (reader) => reader[method]())
  const time = (written) => encodeDer(written.length > 13 ? 0x18 : 0x17, bytes(written))

  test('values decode as X.690 and RFC 5280 say', () => {
    expect(read('oid', '0603 883703')).toBe('2.999.3')
    expect(read('oid', `060b 69 81${'80'.repeat(8)}01`)).toBe('2.25.9223372036854775809')
    expect(read('number', '0202 0080')).toBe(128)
    expect(read('time', time('491231235959Z'))).toBe(Date.UTC(2049, 11, 31, 23, 59, 59))
    expect(read('time', time('500101000000Z'))).toBe(Date.UTC(1950, 0, 1))
    expect(read('time', time('99991231235959Z'))).toBe(Date.UTC(9999, 11, 31, 23, 59, 59))
  })

  test('has one encoding for each value', () => {
    const REFUSED = {
      element: ['3080 0000', '0481 01 00', `0482 0080 ${'00'.repeat(128)}`, '1f01 00', '0402 00', '0485 0000000001 00'],
      number: ['0200', '0202 0001', '0201 80', '0207 01000000000000'],
      flag: ['0101 01', '0102 ffff'],
      bits: ['0300', '0302 0100'],
      oid: ['0600', '0602 2a80', '0603 2a8001', `0681 81 ${'01'.repeat(129)}`],
      time: ['250230000000Z', '2501010000Z', '250101240000Z', '20250101000000.5Z', '20250101000000+0100'].map(time),
    }
    for (const [method, inputs] of Object.entries(REFUSED)) {
      for (const input of inputs) expect(() => read(method, input), `${method} ${input}`).toThrow(Malformed)
    }
  })

  test('a time has one of the two types, and only their form', () => {
    for (const input of [encodeDer(0x0c, bytes('20250101000000Z')), time('2025-01-01T00:00:00.000Z')])
      expect(() => read('time', input)).toThrow(Malformed)
  })

  test('a length that is missing, indefinite or huge is named as such', () => {
    expect(() => read('element', '04')).toThrow(/cut short/)
    for (const input of ['3080 0000', '0485 0100000000']) expect(() => read('element', input)).toThrow(/indefinite/)
  })
})

describe('a signature algorithm', () => {
  const parseAlgorithm = (hex) => parseSignatureAlgorithm(sequence(fromHex(hex)))

  test('has no parameters for Ed25519, and at most NULL for RSA', () => {
    for (const hex of ['06032b6570 0500', '06092a864886f70d01010b 0400'])
      expect(() => parseAlgorithm(hex)).toThrow(Malformed)
  })

  test('is RSA-PSS only with MGF1 and the one trailer', () => {
    const sha256 = '300b 0609608648016503040201'
    const pss = (mask, trailer) =>
      parseAlgorithm(
        `06092a864886f70d01010a 3030 a00d ${sha256} a11a 3018 06092a864886f70d0101${mask} ${sha256} a303 0201${trailer}`,
      ).algorithm?.name
    expect([pss('08', '01'), pss('09', '01'), pss('08', '02')]).toEqual(['RSA-PSS', undefined, undefined])
  })
})

describe('a distinguished name', () => {
  const nameOf = (value) => readAll(sequence(encodeDer(0x31, sequence(fromHex(`0603550403 ${value}`)))), readName)

  test('keeps as bytes what is not sound text, so that it matches no other name', () => {
    for (const value of ['0c01ff', '040400000061', '1e03006162', '1c0400110000', '1e02d800'])
      expect(nameOf(value).folded).toBe(`CN=#${value}`)
  })

  test('matches across string types, case and Unicode forms', () => {
    for (const value of ['130141', '1e020041', '1c0400000061', '0c03efbca1']) expect(nameOf(value).folded).toBe('CN=a')
  })
})
