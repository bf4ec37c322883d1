// Refusals whose words suggest the wrong culprit. A wrong guess must neither drop a mail nor hold up the others.
import { createPool } from '../../../src/smtp.ts'
import { describe, expect, test } from '../harness.ts'
import { consume, queued } from './consuming.ts'
import { mail, outcomeOf, scriptedServer } from './scripted-server.ts'
import { always } from './server-limits.ts'

/** A server that gives `reply` at this step of each mail to odd@example.org, and takes all other mail. */
function refusingOne(when, reply) {
  let isOdd = false
  return scriptedServer({
    script(step, { line }) {
      if (step === 'RCPT') isOdd = line.includes('odd@')
      return step === when && isOdd ? reply : undefined
    },
  })
}

/** Sends three mails, of which the first is to odd@example.org, and returns how many arrived. */
async function throughPool(server) {
  const pool = createPool(server.config({ maxConnections: 1 }))
  await Promise.all([mail(0, { to: 'odd@example.org' }), mail(1), mail(2)].map((one) => outcomeOf(pool.send(one))))
  await pool.close()
  return server.received.length
}

describe('refusals that are easily misread', () => {
  test('a recipient or a link that is on a block list does not stop a pool', async () => {
    for (const [step, reply] of [
      ['end', '554 Message rejected: Address blacklisted.'],
      ['end', '550 5.7.1 Blacklisted URL in message'],
      ['end', '554 5.7.1 A link in this mail was blocked using multi.example.net'],
      ['RCPT', '554 5.7.1 <odd@example.org>: Recipient address rejected: on the block list'],
    ]) {
      expect(await throughPool(refusingOne(step, reply)), reply).toBe(2)
    }
  })

  test('a client that is on a block list stops a pool', async () => {
    for (const reply of [
      '550 5.7.1 Your IP is on our block list',
      '554 5.7.1 Service unavailable; Client host [192.0.2.1] blocked using zen.example.net',
      '550 Blacklisted server',
    ]) {
      expect(await throughPool(refusingOne('RCPT', reply)), reply).toBe(0)
    }
  })

  test("a refusal that speaks of the sender's account keeps the mail, whatever other words it has", async () => {
    for (const [step, reply] of [
      ['MAIL', '550 5.7.1 Your account is not verified'],
      ['RCPT', '550 Your account is not verified'],
      ['MAIL', '550 Account not found'],
      ['end', '554 Rejected as spam, because 192.0.2.1 is blacklisted'],
      ['end', '554 5.7.1 Account suspended for abusive content'],
      ['end', '550 Your account has been marked as spam'],
      ['end', '550 This account is locked because it sent a virus'],
    ]) {
      const server = scriptedServer({ script: always(step, reply) })
      expect((await consume(server, [await queued()])).fates, reply).toEqual(['retry 30'])
    }
  })

  test("a recipient's account that does not exist is not tried twice", async () => {
    const server = refusingOne('RCPT', '550 That account does not exist')
    const { fates } = await consume(server, [await queued(0, { to: 'odd@example.org' })])
    expect(fates).toEqual(['permanent SMTP_REPLY, ack'])
  })

  test('on a queue, one mail that is always taken for a fault of the account does not use up those behind it', async () => {
    const server = refusingOne('RCPT', '553 5.3.5 Mail for this domain loops back to me')
    let bodies = await Promise.all([queued(0, { to: 'odd@example.org' }), queued(1), queued(2)])
    for (let attempts = 1; attempts <= 4; attempts++) {
      const { fates } = await consume(server, bodies, { attempts })
      bodies = bodies.filter((_, index) => fates[index].startsWith('retry'))
    }
    expect(server.subjects().sort()).toEqual(['1', '2'])
  })
})
