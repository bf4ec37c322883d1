// The primitives of node:crypto, held against Web Crypto and @noble.

import { sha256, sha384 } from '../../../src/core/crypto/hashes.ts'
import { concat, EMPTY } from '../../../src/core/io/bytes.ts'
import { GROUPS } from '../../../src/core/tls/groups.ts'
import { SUITES } from '../../../src/core/tls/suites.ts'
import { publicKeyOf } from '../../../src/core/x509/certificate.ts'
import { privateKeyOf } from '../../../src/core/x509/keys/identity.ts'
import { socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { loadIdentity } from '../../../src/x509.ts'
import { bytes, pattern, text } from '../data.ts'
import { closing, describe, expect, here, onTestFinished, test } from '../harness.ts'
import { parse, pki } from '../x509/fixtures.ts'

const nativeTest = (name, body) => test(name, () => here.nativeCrypto && body(here.nativeCrypto()))
const flipped = (data, index) => data.with(index, data.at(index) ^ 1)
const aeadOf = (suite) => suite.aead ?? suite.cipher.aead
const isPlain = (data) => Object.getPrototypeOf(data) === Uint8Array.prototype

test('records are sealed by node:crypto where it is supplied, and else by Web Crypto', async () => {
  const { ca, server: identity } = await pki()
  const { encrypt } = crypto.subtle
  let calls = 0
  const value = (...args) => ++calls && encrypt.apply(crypto.subtle, args)
  Object.defineProperty(crypto.subtle, 'encrypt', { value, configurable: true })
  onTestFinished(() => delete crypto.subtle.encrypt)
  const [near, far] = socketPair()
  const [client, server] = await Promise.all([
    tls.client(near, { host: 'localhost', ca }),
    tls.server(far, { identity, sessions: false }),
  ])
  await closing(client).write(bytes('hello'))
  expect(text(await closing(server).read())).toBe('hello')
  expect(calls === 0).toBe(here.can.nativeCrypto)
})

describe('node:crypto', () => {
  nativeTest('has the same suites and groups in the same order', ({ suites, groups }) => {
    const described = (rows) => JSON.parse(JSON.stringify(rows))
    expect(described([suites, groups])).toEqual(described([SUITES, GROUPS]))
  })

  for (const [index, baseline] of SUITES.entries()) {
    if (baseline.standing !== 'recommended' || baseline.keyExchange === 'ECDHE_RSA') continue
    nativeTest(
      `seals as the baseline does, and opens nothing that was changed: ${baseline.name}`,
      async ({ suites }) => {
        const [ours, theirs] = [suites[index], baseline]
          .map(aeadOf)
          .map((aead) => aead.withKey(pattern(aead.keyLength)))
        const [nonce, header] = [pattern(12), pattern(5)]
        for (const plaintext of [EMPTY, pattern(1), pattern(20).subarray(3), pattern(16_385), pattern(16_386)]) {
          const sealed = await ours.seal(nonce, header, plaintext)
          expect(sealed).toEqual(await theirs.seal(nonce, header, plaintext))
          const parts = [plaintext.subarray(0, 1), plaintext.subarray(1)]
          if (ours.sealParts) expect(concat(ours.sealParts(nonce, header, parts))).toEqual(sealed)
          const opened = await ours.open(nonce, header, sealed)
          expect([opened, isPlain(opened)]).toEqual([plaintext, true])
          for (const changed of [flipped(sealed, 0), flipped(sealed, -1), sealed.subarray(0, -4), EMPTY])
            expect(await ours.open(nonce, header, changed)).toBe(undefined)
          expect(await ours.open(flipped(nonce, 0), header, sealed)).toBe(undefined)
          expect(await ours.open(nonce, flipped(header, 0), sealed)).toBe(undefined)
        }
      },
    )
  }

  nativeTest('hashes as @noble does', ({ suites }) => {
    function results({ hash }) {
      const running = hash.create()
      running.update(pattern(200))
      const early = running.clone().digest()
      running.update(pattern(3))
      const expanded = [0, 12, hash.length, hash.length + 1].map((length) =>
        hash.expand(pattern(64), pattern(9), length),
      )
      return [hash.digest(EMPTY), hash.hmac(EMPTY, pattern(5)), early, running.digest(), ...expanded]
    }
    expect(suites.map(results)).toEqual(SUITES.map(results))
    expect(suites.flatMap(results).every(isPlain)).toBe(true)
  })

  const pss = (saltLength?) => ({ name: 'RSA-PSS', hash: sha256, saltLength })
  const signatures = {
    'P-256': [sha256, sha384].map((hash) => ({ name: 'ECDSA', hash })),
    'P-521': [{ name: 'ECDSA', hash: sha384 }],
    Ed25519: [{ name: 'Ed25519' }],
    'RSA-2048': [{ name: 'RSASSA-PKCS1-v1_5', hash: sha256 }, pss(), pss(20)],
  }
  for (const [type, algorithms] of Object.entries(signatures)) {
    nativeTest(
      `accepts what Web Crypto signed, and with no other hash, salt or data: ${type}`,
      async ({ verifier }) => {
        const { server } = await pki(type)
        const key = privateKeyOf(await loadIdentity(server))
        // Read from the verifier itself, because one that throws is replaced by software.
        const verdicts = []
        const watched = (...args) => verdicts.push(verifier(...args))
        const expected = []
        for (const used of algorithms) {
          const signature = await key.sign(used, pattern(9))
          const check = (algorithm, data) => publicKeyOf(parse(server.cert)).verify(algorithm, signature, data, watched)
          for (const algorithm of algorithms) await check(algorithm, pattern(9))
          await check(used, pattern(8))
          expected.push(...algorithms.map((algorithm) => algorithm === used), false)
        }
        expect(verdicts).toEqual(expected)
      },
    )
  }

  for (const [index, { name, exchange: baseline }] of GROUPS.slice(0, 3).entries()) {
    nativeTest(`agrees with the baseline in either role, and refuses invalid shares: ${name}`, async ({ groups }) => {
      const { exchange } = groups[index]
      for (const [client, server] of [
        [exchange, baseline],
        [baseline, exchange],
      ]) {
        const offer = await client.offer()
        const { share, secret } = await server.answer(offer.share)
        expect(await offer.finish(share)).toEqual(secret)
      }
      const { share, finish } = await exchange.offer()
      expect(share).not.toEqual((await exchange.offer()).share)
      // A point of low order, or off the curve; and in ML-KEM a coefficient past the modulus.
      const endingInZeros = (data) => concat([data.subarray(0, -32), new Uint8Array(32)])
      const invalid = [endingInZeros(share), share.subarray(1), EMPTY]
      if (name === 'X25519MLKEM768') invalid.push(share.with(0, 0xff).with(1, 0xff))
      for (const each of invalid) expect(await exchange.answer(each)).toBe(undefined)
      const answer = (await baseline.answer(share)).share
      for (const each of [endingInZeros(answer), answer.subarray(0, 31)]) expect(await finish(each)).toBe(undefined)
    })
  }
})
