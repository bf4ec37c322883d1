// Version 1 had no `data`, so programs added fields of their own to a queued mail. The released consumer ignored them.
import { describe, expect, test } from '../harness.ts'
import { consume, queued } from '../smtp/consuming.ts'
import { scriptedServer } from '../smtp/scripted-server.ts'

const OWN_FIELDS = [
  { account: 'shop' },
  { account: 42 },
  { stored: true },
  { stored: { key: 'anywire-mail/a', sizes: [1], generation: 0 } },
]

describe('version 1 mail with fields that version 2 has since taken', () => {
  test('is sent with the config for mail that names no account', async () => {
    const [server, body, asked, sent] = [scriptedServer(), await queued(), [], []]
    const config = (_, account) => asked.push(account) && server.config()
    const store = () => asked.push('store')
    const onSent = (_, __, message) => sent.push(message.body)
    const bodies = OWN_FIELDS.map((fields) => ({ ...body, ...fields }))
    expect((await consume(server, bodies, { config, store, onSent })).fates).toEqual(bodies.map(() => 'ack'))
    expect([asked, sent]).toEqual([[undefined], bodies])
    expect(server.received.map(({ data }) => data)).toEqual(bodies.map(() => body.content))
  })

  test('keeps those fields unchanged in unsent', async () => {
    const server = scriptedServer({ script: (_, { line }) => (line.includes('busy') ? '450 Later' : undefined) })
    const body = { ...(await queued(1, { to: 'ada@x.example, busy@x.example' })), account: 42, stored: true }
    const failures = []
    await consume(server, [body], { failures })
    const [{ unsent, account, keepStored }] = failures
    expect(unsent).toEqual({ ...body, envelope: { ...body.envelope, to: ['busy@x.example'] } })
    expect([account, keepStored]).toEqual([undefined, undefined])
  })
})
