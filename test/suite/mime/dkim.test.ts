import fc from 'fast-check'
import { concat } from '../../../src/core/io/bytes.ts'
import { loadDkim } from '../../../src/core/mime/dkim.ts'
import { prepareMessage } from '../../../src/core/mime/prepare.ts'
import { pattern, text } from '../data.ts'
import { describe, expect, fails, peer, test } from '../harness.ts'
import { messages } from './generated.ts'
import { base, chunksOf, composed, expectWellFormed, streamOf, valuesOf, written } from './reading.ts'

const keyOf = (type?) => peer('dkim', 'dkimKey', type ?? 'RSA-2048')
const verdicts = async (raw) => (await peer('dkim', 'verifyDkim', raw)).map(({ result }) => result)
const tagOf = (raw, name) =>
  new RegExp(`;${name}=([^;]*)`).exec(valuesOf(raw, 'DKIM-Signature')[0].replace(/\s/g, ''))[1]

describe('DKIM', () => {
  test(
    'mailauth verifies the RSA and the Ed25519 signature of any generated message',
    async () => {
      const dkim = await loadDkim([await keyOf(), await keyOf('Ed25519')])
      const property = fc.asyncProperty(messages, async (message) => {
        const { content, size, eightBit } = await (await prepareMessage(message, { dkim })).render({ eightBit: true })
        const raw = concat(await chunksOf(content))
        expect([size, eightBit]).toEqual([raw.length, false])
        expectWellFormed(text(raw))
        expect(await peer('dkim', 'verifyDkim', raw)).toEqual([
          { result: 'pass', algorithm: 'rsa-sha256' },
          { result: 'pass', algorithm: 'ed25519-sha256' },
        ])
      })
      await fc.assert(property, { seed: 6, numRuns: 40 })
    },
    { slow: true },
  )

  test('survives changes of white space, but no other change and no second Subject', async () => {
    const raw = await written({ subject: 'Your order', text: 'Pay 10 now' }, { dkim: await keyOf() })
    expect(await verdicts(`${raw.replace('Your ', 'Your\r\n\t ').replace('Pay ', 'Pay \t')} \r\n`)).toEqual(['pass'])
    for (const changed of [raw.replace('Pay 10', 'Pay 99'), raw.replace('Your', 'My'), `Subject: Other\r\n${raw}`]) {
      expect(await verdicts(changed)).not.toContain('pass')
    }
  })

  test('hashes the body as RFC 6376 §3.4.4 and §3.4.5 do', async () => {
    const dkim = await keyOf()
    const hashOf = async (body) => tagOf(text(await composed({ raw: `From: a@x\r\n\r\n${body}` }, { dkim })), 'bh')
    for (const empty of ['', '\r\n \r\n'])
      expect(await hashOf(empty)).toBe('47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=')
    const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(' C\r\nD E\r\n'))
    expect(await hashOf(' C \r\nD \t E\r\n\r\n\r\n')).toBe(btoa(String.fromCharCode(...new Uint8Array(digest))))
  })

  test('signs a raw message, with repeated and folded headers, 8-bit text, and blank runs across chunks', async () => {
    const dkim = await keyOf('Ed25519')
    const head = 'From: a@example.com\nTo : b@x\nto: c@x,\n\t d@x \nSubject:  voilà\n'
    for (const raw of [head, `${head}\né`, `\ufeff${head}\na${' \n'.repeat(90_000)}b${' '.repeat(240_000)}c \n\n`]) {
      expect(await verdicts(await composed({ raw: streamOf(raw) }, { dkim }))).toEqual(['pass'])
    }
    await fails(composed({ raw: 'To: a@x\n\n' }, { dkim }), 'INVALID_ARGUMENT', /no From/)
  })

  test('signs both one-click headers, and lets headers be chosen or left out', async () => {
    const fields = { list: { unsubscribe: 'https://example.com/u', oneClick: true }, headers: { 'X-A': 'a' } }
    const signed = async (options) => written(fields, { dkim: { ...(await keyOf()), ...options } })
    expect(tagOf(await signed({}), 'h')).toMatch(/:date:message-id:list-unsubscribe:list-unsubscribe-post:/)
    expect(tagOf(await signed({ headers: ['X-A'] }), 'h')).toBe('from:from:x-a')
    const raw = await signed({ skipHeaders: ['Date', 'Message-ID'] })
    expect(await verdicts(raw.replace(/^(Date|Message-ID): .*/gm, '$1: rewritten'))).toEqual(['pass'])
  })

  test('holds one-shot streams up to its limit, and can then replay them; a Blob is not held', async () => {
    const dkim = await loadDkim({ ...(await keyOf()), bufferLimit: 300_000 })
    const prepare = (...contents) =>
      prepareMessage({ ...base, attachments: contents.map((content) => ({ content })) }, { dkim })
    const prepared = await prepare(streamOf(pattern(299_999)), streamOf('a'), new Blob([pattern(300_001)]))
    for (let round = 0; round < 2; round++) {
      const { content, size } = await prepared.render({ eightBit: false })
      const raw = concat(await chunksOf(content))
      expect([await verdicts(raw), size, prepared.replayable]).toEqual([['pass'], raw.length, true])
    }
    const last = streamOf('ab', 'c')
    await fails((await prepare(streamOf(pattern(299_999)), last)).render({ eightBit: false }), 'LIMIT', /bufferLimit/)
    expect(last.state.cancelled).toBe(true)
  })

  test('a bad key or option fails before any byte is written', async () => {
    const good = await keyOf()
    for (const [options, code, message] of [
      [{ key: 'not a key' }, 'KEY_INVALID'],
      [{ key: good.key.slice(0, 300) }, 'KEY_INVALID'],
      [{ key: (await keyOf('P-256')).key }, 'KEY_INVALID', /Ed25519/],
      [{ key: (await keyOf('RSA-512')).key }, 'KEY_INVALID'],
      [{ domain: 'a; l=0' }, 'INVALID_ARGUMENT', /dkim.domain/],
      [{ selector: 'a; l=0' }, 'INVALID_ARGUMENT', /dkim.selector/],
      [{ selector: 'mail._domainkey' }, 'INVALID_ARGUMENT', /dkim.selector/],
      [{ headers: ['a;l=0'] }, 'INVALID_ARGUMENT', /dkim.headers/],
      [{ skipHeaders: ['From'] }, 'INVALID_ARGUMENT', /From/],
      [{ privateKey: good.key }, 'INVALID_ARGUMENT', /Use "key"/],
    ]) {
      await fails(loadDkim({ ...good, ...options }), code, message)
      await fails(composed(base, { dkim: { ...good, ...options } }), code, message)
    }
  })

  test('signs with the 1024-bit keys that many domains still publish', async () => {
    expect(await verdicts(await composed(base, { dkim: await keyOf('RSA-1024') }))).toEqual(['pass'])
  })
})
