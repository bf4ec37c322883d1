// Published connections, replayed through the real client: it is given their hellos and ephemeral keys, and must then
// write their exact bytes.
import { x25519 } from '@noble/curves/ed25519.js'
import { p256 } from '@noble/curves/nist.js'
import { aegis128L, aegis256 } from '../../../src/core/crypto/aegis.ts'
import { sha256 } from '../../../src/core/crypto/hashes.ts'
import { concat, toHex } from '../../../src/core/io/bytes.ts'
import { runClient } from '../../../src/core/tls/client/handshake.ts'
import { HelloWriter } from '../../../src/core/tls/client/hello-writer.ts'
import { GROUPS } from '../../../src/core/tls/groups.ts'
import { protections12 } from '../../../src/core/tls/handshake/key-schedule12.ts'
import {
  expandLabel,
  finishedData,
  KeyScheduleStage,
  pskBinder,
  trafficProtection,
} from '../../../src/core/tls/handshake/key-schedule13.ts'
import { CertificateMessage, parseMessage } from '../../../src/core/tls/handshake/messages.ts'
import { open } from '../../../src/core/tls/open.ts'
import { SessionSlot } from '../../../src/core/tls/resumption/session-slot.ts'
import { clientSettings } from '../../../src/core/tls/settings.ts'
import { cipherSuites, SUITES } from '../../../src/core/tls/suites.ts'
import { parseCertificate, publicKeyOf } from '../../../src/core/x509/certificate.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import { bytes, fromHex, text } from '../data.ts'
import { closing, describe, expect, test, vector } from '../harness.ts'
import { flipLast } from './support.ts'

async function replay({ hellos, privateKeys, incoming, options = {}, credentials, slot }) {
  const groups = privateKeys.map((key, index) => {
    const agree = async (peer) =>
      index === 0 ? x25519.getSharedSecret(key, peer) : p256.getSharedSecret(key, peer).subarray(1)
    const share = index === 0 ? x25519.getPublicKey(key) : p256.getPublicKey(key, false)
    const exchange = {
      offer: async () => ({ share, finish: agree }),
      answer: async (peer) => ({ share, secret: await agree(peer) }),
    }
    return { ...GROUPS[index + 1], exchange }
  })
  const keyLog = []
  const base = await clientSettings({
    dangerouslySkipVerification: true,
    keyLog: (line) => keyLog.push(line),
    ...options,
  })
  const settings = { ...base, groups, credentials }
  const writer = Object.assign(new HelloWriter(settings, 'server'), { encode: () => hellos.shift().subarray(4) })
  const [near, far] = socketPair()
  await far.write(concat(incoming))
  const socket = closing(await open(near, 'client', settings, (peer) => runClient(peer, writer, slot)))
  return { socket, keyLog, written: () => new Reader(far).readToEnd() }
}

/** The steps of one section of RFC 8448, each `{ side, title, <label>: bytes }`. */
async function rfc8448(section) {
  const whole = text(await vector('rfc8448/rfc8448.txt')).replace(/^.*(\[Page \d+\]|^RFC 8448 ).*$|\f/gm, '')
  const body = whole.split(/^(?=\d\. {2})/m).find((part) => part.startsWith(`${section}.`))
  return body
    .split(/^ {3}(?=\{)/m)
    .slice(1)
    .map((step) => {
      const values = [...step.matchAll(/^ {6}(\S.*?) \(\d+ octets\):((?:\s+[\da-f]{2}\b)*)/gm)].map(
        ([, label, hex]) => [label, fromHex(hex)],
      )
      return { side: step.slice(1, 7), title: step.slice(10, step.indexOf('\n')), ...Object.fromEntries(values) }
    })
}

const valuesOf = (steps, side, label) =>
  steps.filter((step) => step.side === side && step[label]).map((step) => step[label])
const stepOf = (steps, title) => steps.find((step) => step.title.includes(title))

describe('RFC 8448', () => {
  for (const [section, name] of [
    [3, 'simple'],
    [5, 'HelloRetryRequest'],
    [6, 'client authentication'],
    [7, 'compatibility mode'],
  ]) {
    test(`the ${name} handshake replays byte for byte`, async () => {
      const steps = await rfc8448(section)
      const store = new Map()
      const slot = new SessionSlot(store, 'replay')
      const { socket, written } = await replay({
        hellos: valuesOf(steps, 'client', 'ClientHello'),
        privateKeys: valuesOf(steps, 'client', 'private key'),
        incoming: valuesOf(steps, 'server', 'complete record'),
        credentials: section === 6 ? publishedSigner(steps) : undefined,
        slot,
      })
      const data = steps.filter(({ title }) => title.includes('application_data')).map(({ payload }) => payload)
      if (section === 3) await socket.write(data[0])
      expect(await new Reader(socket).readToEnd()).toEqual(data[1] ?? new Uint8Array())
      await socket.close()
      expect(toHex(await written())).toBe(toHex(concat(valuesOf(steps, 'client', 'complete record'))))
      if (section === 3)
        expect((await slot.take()).preSharedKey).toEqual(stepOf(steps, 'generate resumption secret').expanded)
    })
  }

  /** RSA-PSS is random, so this checks that the published signature is over what we would sign, and hands it back. */
  function publishedSigner(steps) {
    const certificate = parseCertificate(
      parseMessage(CertificateMessage, valuesOf(steps, 'client', 'Certificate')[0]).chain[0],
    )
    const signature = valuesOf(steps, 'client', 'CertificateVerify')[0].subarray(8)
    const sign = async (algorithm, content) => {
      expect(await publicKeyOf(certificate).verify(algorithm, signature, content)).toBe(true)
      return signature
    }
    return { certificates: [certificate], key: { type: 'RSA', supports: () => true, sign } }
  }

  test('every expansion in every key schedule is right', async () => {
    let checked = 0
    for (const section of [3, 4, 5, 6, 7]) {
      for (const step of await rfc8448(section)) {
        for (const prefix of ['', 'key ', 'iv ']) {
          const [info, expanded] = [step[`${prefix}info`], step[`${prefix}expanded`]]
          if (!info) continue
          const label = text(info.subarray(9, 3 + info[2]))
          expect(expandLabel(sha256, step.PRK, label, info.subarray(4 + info[2]), expanded.length), step.title).toEqual(
            expanded,
          )
          checked++
        }
      }
    }
    expect(checked).toBeGreaterThan(90)
  })

  // This trace has 0-RTT, which we do not do, so it is checked step by step.
  test('the resumed handshake has the right binder, secrets, Finished and records', async () => {
    const steps = await rfc8448(4)
    const preSharedKey = stepOf(await rfc8448(3), 'generate resumption secret').expanded
    const binder = stepOf(steps, 'calculate PSK binder')
    expect(pskBinder(sha256, preSharedKey, binder['ClientHello prefix'])).toEqual(binder.finished)
    const [hello] = valuesOf(steps, 'client', 'payload')
    const [serverHello, extensions, finished] = ['ServerHello', 'EncryptedExtensions', 'Finished'].map(
      (label) => valuesOf(steps, 'server', label)[0],
    )
    const handshake = KeyScheduleStage.early(sha256, preSharedKey).next(stepOf(steps, 'extract secret "handshake"').IKM)
    const secret = handshake.derive('s hs traffic', sha256.digest(concat([hello, serverHello])))
    expect(finishedData(sha256, secret, sha256.digest(concat([hello, serverHello, extensions])))).toEqual(
      finished.subarray(4),
    )
    const application = handshake
      .next()
      .derive('s ap traffic', sha256.digest(concat([hello, serverHello, extensions, finished])))
    const [, flight, data] = steps.filter((step) => step.side === 'server' && step['complete record'])
    for (const [key, type, step] of [
      [secret, 22, flight],
      [application, 23, data],
    ]) {
      expect(concat(await trafficProtection(SUITES[0], key).seal(0, { type, content: step.payload }))).toEqual(
        step['complete record'],
      )
    }
  })
})

describe('the illustrated connections', () => {
  async function load(version, options, names) {
    const captures = (list) => Promise.all(list.split(' ').map((name) => vector(`illustrated/${version}/caps/${name}`)))
    const keys = JSON.parse(text(await vector(`illustrated/${version}/keys/x25519.json`)))
    const [hello] = await captures('clienthello')
    const replayed = await replay({
      hellos: [hello.subarray(5)],
      privateKeys: [fromHex(keys['client-ephemeral-private'])],
      incoming: await captures(names),
      options,
    })
    const published = text(await vector(`illustrated/${version}/keylog.txt`))
      .trim()
      .split('\n')
    expect(replayed.keyLog.sort()).toEqual(published.filter((line) => !line.startsWith('#')).sort())
    await replayed.socket.write(bytes('ping'))
    expect(text(await replayed.socket.read())).toBe('pong')
    await replayed.socket.closeWrite()
    return { ...replayed, captures }
  }

  test('TLS 1.3 replays byte for byte', async () => {
    const incoming =
      'serverhello serverccs serverencextensions serverenccert serverenccertverify serverencfinished serverencticket1 serverencticket2 serverencdata'
    const { written, captures } = await load('tls13', {}, incoming)
    const expected = concat(await captures('clienthello clientccs clientencfinished clientencdata'))
    expect(toHex((await written()).subarray(0, expected.length))).toBe(toHex(expected))
  })

  test('TLS 1.2 replays, but for its random IVs', async () => {
    const incoming = 'serverhello servercert serverkeyexchange serverhellodone serverccs serverfinished serverdata'
    const { written, captures, keyLog } = await load(
      'tls12',
      { versions: ['1.2'], cipherSuites: cipherSuites.legacy },
      incoming,
    )
    const ours = await written()
    const clear = concat(await captures('clienthello clientkeyexchange clientccs'))
    expect(toHex(ours.subarray(0, clear.length))).toBe(toHex(clear))
    const [, client, master] = keyLog[0].split(' ').map(fromHex)
    const server = (await captures('serverhello'))[0].subarray(11, 43)
    const keys = protections12(
      SUITES.find(({ code }) => code === 0xc013),
      master,
      { client, server },
      false,
    ).client
    let offset = clear.length
    for (const [sequence, theirs] of (await captures('clientfinished clientdata clientalert')).entries()) {
      const opened = (record) => keys.open(sequence, record.subarray(0, 5), record.subarray(5))
      const expected = await opened(theirs)
      expect(expected.content.length).toBe([16, 4, 2][sequence])
      expect(await opened(ours.subarray(offset, offset + theirs.length))).toEqual(expected)
      offset += theirs.length
    }
  })
})

describe('AEGIS', () => {
  for (const [name, aead] of [
    ['128l', aegis128L],
    ['256', aegis256],
  ]) {
    test(`AEGIS-${name} passes its test vectors`, async () => {
      const cases = JSON.parse(text(await vector(`aegis/aegis-${name}-test-vectors.json`))).filter(
        (entry) => entry.tag128,
      )
      expect(cases.length).toBeGreaterThan(8)
      for (const { key, nonce, ad, msg, ct, tag128, error } of cases) {
        const cipher = aead.withKey(fromHex(key))
        const [start, sealed] = [[fromHex(nonce), fromHex(ad)], fromHex(ct + tag128)]
        expect(await cipher.open(...start, sealed)).toEqual(error ? undefined : fromHex(msg))
        if (error) continue
        expect(await cipher.seal(...start, fromHex(msg))).toEqual(sealed)
        expect(await cipher.open(...start, flipLast(sealed))).toBe(undefined)
      }
    })
  }
})
