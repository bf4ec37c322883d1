// A middlebox that drops a large ClientHello, or resets the connection over it.

import { RETRY_RANDOM } from '../../../src/core/tls/handshake/messages.ts'
import { fetch } from '../../../src/http.ts'
import { Reader, socketPair } from '../../../src/index.ts'
import { send } from '../../../src/smtp.ts'
import * as tls from '../../../src/tls.ts'
import { bytes } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { scriptedServer, TLS13 } from './scripted.ts'

const groups = ['X25519MLKEM768', 'x25519']
const timeout = 1000
const namesGroups = ({ mentions }) => mentions.some(({ option, kind }) => option === 'groups' && kind === 'remedy')

/** A transport whose far end is `act`. */
const leadingTo = (act = async (_far) => {}) => ({
  async connect() {
    const [near, far] = socketPair()
    act(far).catch(() => {})
    return near
  },
})

describe('when nothing answers a post-quantum hello', () => {
  const to = { host: 'localhost', port: 1, timeout }

  test('the timeout names groups, in TLS, mail and HTTP', async () => {
    const message = { from: 'a@example.test', to: 'b@example.test', text: 'hi' }
    const offeringStartTls = async (far) => {
      const reader = new Reader(far)
      for (const reply of ['220 hi', '250-hi\r\n250 STARTTLS', '220 go']) {
        await far.write(bytes(`${reply}\r\n`))
        await reader.readLine()
      }
    }
    const attempts = [
      tls.connect({ ...to, groups, transport: leadingTo() }),
      tls.client(socketPair()[0], { ...to, groups }),
      send(message, { ...to, encryption: 'tls', tls: { groups }, transport: leadingTo() }),
      send(message, { ...to, encryption: 'starttls', tls: { groups }, transport: leadingTo(offeringStartTls) }),
      fetch('https://localhost:1/', { timeout, tls: { groups }, transport: leadingTo() }),
    ]
    const errors = await Promise.all(attempts.map((attempt) => fails(attempt, 'TIMEOUT')))
    expect(errors.map(namesGroups)).toEqual(attempts.map(() => true))
  })

  test('so does a close, also after a HelloRetryRequest for that group', async () => {
    const closing = leadingTo((far) => far.read().then(() => far.close()))
    expect(
      namesGroups(await fails(tls.connect({ host: 'localhost', port: 1, groups, transport: closing }), 'CLOSED')),
    ).toBe(true)
    const retry = { random: RETRY_RANDOM, extensions: [TLS13, [51, '11ec']] }
    const { victim, far } = await scriptedServer([retry], { groups: groups.toReversed() })
    await far.closeWrite()
    expect(namesGroups(await fails(victim, 'TLS_TRUNCATED'))).toBe(true)
  })

  test('but not after a small hello, nor once a byte has come', async () => {
    const stalling = leadingTo((far) => far.read().then(() => far.write(Uint8Array.of(22))))
    const errors = await Promise.all([
      fails(tls.connect({ ...to, timeout: 150, groups: ['x25519'], transport: leadingTo() }), 'TIMEOUT'),
      fails(tls.connect({ ...to, timeout: 150, groups, transport: stalling }), 'TIMEOUT'),
    ])
    expect(errors.map(namesGroups)).toEqual([false, false])
  })
})
