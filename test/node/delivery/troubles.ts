// What can go wrong with a server, and what the manual promises if nothing else does.
//
// Each trouble is given the dice and the story, and returns a `script` for the scripted server. It may also choose
// `senders`, a number of `mails` and the pool's `limits`, `prepare` the mails, and check a `promise` afterwards.
import assert from 'node:assert/strict'
import { at } from '../../suite/smtp/scripted-server.ts'
import { always, perInterval, perSession, perTransaction } from '../../suite/smtp/server-limits.ts'
import { QUEUE_ATTEMPTS } from './senders.ts'

const STEPS = ['MAIL', 'RCPT', 'DATA', 'end']
const NO_RETRIES = { retries: 0 }

const hasFate = (fate) => (mail) => mail.to.every((address) => mail.fates.get(address) === fate)
const allSent = ({ mails }) => assert.ok(mails.every(hasFate('sent')), 'Every mail is delivered')
const atMost = (most, count, what) => assert.ok(count <= most, `${what}: ${count}, where ${most} is the most`)
const offers = ({ server }, name = '') => server.commands.filter((line) => line.startsWith(`MAIL FROM:<${name}`)).length
const offersOf = (story, mail) => offers(story, `${mail.name}@`)

/** Gives `reply` at `where` to the chosen mails, which it knows by their sender. */
function toMails(isChosen, where, reply) {
  const senders = new Map()
  return (step, { line, connection }) => {
    if (step === 'MAIL') senders.set(connection, /<(\w+)@/.exec(line)[1])
    return step === where && isChosen(senders.get(connection)) ? reply : undefined
  }
}

export const troubles = {
  'a limit on messages in a session': ({ between, oneOf }) => ({
    script: perSession(between(1, 3), oneOf(...STEPS), oneOf('452 4.4.5 Enough', '421 Goodbye', '451 Later')),
    limits: NO_RETRIES,
    promise: allSent,
  }),

  'a limit on recipients in a transaction': ({ between, oneOf }) => ({
    script: perTransaction(between(1, 2), oneOf('452 4.5.3 No more', '552 Too many recipients', '452 No')),
    limits: NO_RETRIES,
    promise: allSent,
  }),

  'a long list whose first transaction gets no answer'() {
    const split = perTransaction(1)
    return {
      script: (step, context) => (step === 'end' && context.received === 0 ? { after: 'cut' } : split(step, context)),
      mails: 1,
      limits: NO_RETRIES,
      promise: ({ mails: [{ to, fates }] }) =>
        assert.deepEqual(
          to.map((address) => fates.get(address)),
          to.map((_, index) => (index === 0 ? 'unknown' : 'sent')),
        ),
    }
  },

  'a limit on connections'({ between, oneOf }, story) {
    const [most, where] = [between(1, 2), oneOf('greeting', 'AUTH', ...STEPS)]
    const reply = oneOf('432 4.3.2 No', '421 Too many connections')
    return {
      script: (step) => (step === where && story.server.open > most ? reply : undefined),
      senders: ['pool'],
      limits: { ...NO_RETRIES, maxConnections: between(3, 5) },
      promise: allSent,
    }
  },

  'connections that are all refused when they come together'({ oneOf }) {
    const reply = oneOf('421 Busy', '421 Too many connections')
    return {
      script: (step, { connection }) => (step === 'greeting' && connection <= 3 ? reply : undefined),
      senders: ['pool'],
      mails: 3,
      limits: { ...NO_RETRIES, maxConnections: 3 },
      promise: allSent,
    }
  },

  'a limit on the rate of mail': ({ between, oneOf }) => ({
    script: perInterval(between(2, 4), between(1000, 9000), oneOf('MAIL', 'DATA', 'end')),
    senders: ['pool', 'queue'],
    limits: { ...NO_RETRIES, maxConnections: 1 },
    promise: allSent,
  }),

  'a limit on the rate of connections': ({ between }) => ({
    script: perInterval(1, between(1000, 9000), 'greeting', '421 4.7.0 Connection rate limit exceeded'),
    senders: ['pool'],
    mails: 3,
    limits: { ...NO_RETRIES, maxConnections: 1, maxMessages: 1 },
    promise: allSent,
  }),

  'a limit that never lifts'({ between, oneOf }) {
    const [taken, where, reply] = [between(0, 1), oneOf(...STEPS), oneOf('454 Throttling', '451 4.3.0 Later')]
    return {
      script: (step, { received }) => (step === where && received >= taken ? reply : undefined),
      senders: ['pool'],
      mails: taken === 0 && where === 'MAIL' ? 30 : 2,
      limits: { maxConnections: 1, retries: taken },
      promise: (story) => taken === 0 && atMost(20, offers(story), 'Offers to a server that takes nothing'),
    }
  },

  'a fault of the account'({ between, oneOf }) {
    const [taken, where, mended] = [between(0, 2), oneOf(...STEPS), oneOf(45_000, Number.POSITIVE_INFINITY)]
    const reply = oneOf('550 5.2.251 Sender throttled', '554 Sending paused for this account', '530 Log in')
    const script = (step, { received }) =>
      step === where && received >= taken && Date.now() < mended ? reply : undefined
    return {
      script,
      mails: between(8, 12),
      limits: { maxConnections: 1 },
      promise(story) {
        if (story.sender !== 'queue') atMost(taken + 2, offers(story), 'Offers')
        else if (mended < Number.POSITIVE_INFINITY) allSent(story)
        else assert.ok(story.mails.slice(taken).every(({ outcome }) => outcome === 'exhausted'))
      },
    }
  },

  'a fault of the account in words that nobody knows'({ between, oneOf }) {
    const [taken, where, mended] = [between(0, 2), oneOf(...STEPS), oneOf(45_000, Number.POSITIVE_INFINITY)]
    return {
      script: (step, { received }) =>
        step === where && received >= taken && Date.now() < mended ? '550 Zorp' : undefined,
      senders: ['queue'],
      mails: between(1, 4),
      promise(story) {
        if (mended < Number.POSITIVE_INFINITY) return allSent(story)
        for (const { outcome, batches } of story.mails.slice(taken))
          assert.deepEqual([outcome, batches], ['permanent', QUEUE_ATTEMPTS])
      },
    }
  },

  'no relaying': () => ({
    script: always('RCPT', '554 5.7.1 Relay access denied'),
    senders: ['pool'],
    mails: 9,
    limits: { maxConnections: 1 },
    promise: (story) => atMost(5, offers(story), 'Offers'),
  }),

  'a wrong password': () => ({
    script: always('AUTH', '535 5.7.8 No'),
    senders: ['pool'],
    promise: ({ server, limits }) => atMost(limits.maxConnections, server.connections, 'Logins'),
  }),

  'a server that is down'({ oneOf }) {
    return {
      script: always('greeting', oneOf('cut', 'stall', '421 Down')),
      senders: ['pool'],
      mails: 8,
      limits: { maxConnections: 1, retries: oneOf(0, 1) },
      promise: ({ server, limits }) => atMost(limits.retries * 8 + 2, server.connections, 'Connections'),
    }
  },

  'a server that fails for a moment'({ between, oneOf }) {
    const [where, fault] = [oneOf('greeting', 'AUTH', 'MAIL', 'RCPT', 'DATA'), oneOf('cut', '451 4.3.0 Later')]
    return {
      script: at(where, fault),
      senders: ['pool', 'queue'],
      prepare: (mail) => mail.to.splice(1),
      limits: { retries: between(1, 3) },
      promise: allSent,
    }
  },

  'mails that are refused for good'({ between, oneOf }) {
    const count = between(1, 4)
    const isBad = (name) => Number(name.slice(1)) < count
    const [where, reply] = oneOf(
      ['MAIL', '550 No'],
      ['RCPT', '550 5.1.1 Who?'],
      ['RCPT', '550 No'],
      ['end', '554 No'],
      ['end', '552 5.3.4 Big'],
    )
    const refuse = toMails(isBad, where, reply)
    let firstQuit
    return {
      script(step, context) {
        if (step === 'QUIT') firstQuit ??= Date.now()
        return refuse(step, context)
      },
      senders: ['pool', 'queue'],
      mails: count + between(1, 2),
      promise(story) {
        allSent({ mails: story.mails.slice(count) })
        assert.ok(
          story.mails.every(({ settled }) => settled <= firstQuit),
          'The pool keeps its connections',
        )
        for (const mail of story.mails) atMost(1, offersOf(story, mail), 'Offers of one mail')
      },
    }
  },

  'one mail that is refused for now'({ oneOf }) {
    const [where, reply] = oneOf(
      ['RCPT', '452 4.2.2 Full'],
      ['RCPT', '450 Is receiving mail too fast'],
      ['end', '451 Later'],
    )
    return {
      script: toMails((name) => name === 'm0', where, reply),
      senders: ['pool'],
      promise(story) {
        allSent({ mails: story.mails.slice(1) })
        atMost(
          story.limits.retries + 1 + Math.sign(story.limits.retries),
          offersOf(story, story.mails[0]),
          'Offers of one mail',
        )
        for (const { settled } of story.mails.slice(1)) atMost(1000, settled, 'Milliseconds for the other mails')
      },
    }
  },

  'a cut after the end of one mail': ({ oneOf }) => ({
    script: toMails((name) => name === 'm0', 'end', oneOf('cut', { after: 'cut' }, { after: 'stall' })),
    senders: ['pool', 'queue'],
    promise(story) {
      const [first, ...others] = story.mails
      allSent({ mails: others })
      assert.deepEqual([hasFate('unknown')(first), offersOf(story, first)], [true, 1])
    },
  }),

  'kept connections that are dropped'({ oneOf }, story) {
    const [fault, later] = [oneOf('stall', 'cut'), 20_000]
    let kept
    return {
      script(_, { connection }) {
        if (Date.now() >= later) kept ??= story.server.connections
        return connection <= kept ? fault : undefined
      },
      senders: ['pool'],
      mails: 6,
      limits: { ...NO_RETRIES, maxConnections: 5 },
      prepare: (mail) => mail.name === 'm5' && Object.assign(mail, { start: later }),
      promise(story) {
        allSent(story)
        atMost(10_000, story.mails[5].settled - later, 'Milliseconds for the next mail')
      },
    }
  },

  'cuts, silence and refusals at random'({ between }) {
    const cuts = ['cut', { after: 'cut' }, 'stall', { after: 'stall' }]
    const faults = [...cuts, '421 4.3.2 Going down', '451 4.3.0 Later', '450 4.2.0 Busy', '550 No']
    return { script: (step) => faults[between(0, step === 'end' ? 20 : 120)] }
  },

  aborts: ({ between, chance }) => ({
    script: () => undefined,
    senders: ['pool'],
    prepare: (mail) => chance() < 0.4 && Object.assign(mail, { abort: between(0, 150) }),
    promise: ({ mails }) => allSent({ mails: mails.filter(({ abort }) => abort === undefined) }),
  }),
}
