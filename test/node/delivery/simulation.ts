// node simulation.ts STORIES [break]
//
// Tells seeded stories of mail that goes through the real pool, sendAll and queue consumer to a server with troubles,
// on an injected clock. With "break", it leaves out each rule of the policy in turn, and looks for a story that fails.
// It prints its findings as JSON, and has a process of its own because it replaces the timers.
import assert from 'node:assert/strict'
import { MAIL_RULES, QUEUE_RULES } from '../../../src/core/smtp/delivery/mail-policy.ts'
import { OPENING_RULES, SENDING_RULES } from '../../../src/core/smtp/delivery/pool-policy.ts'
import { scriptedServer } from '../../suite/smtp/scripted-server.ts'
import { addresses, all, copiesAt } from '../../suite/smtp/server-limits.ts'
import { diceOf, injectClock, sleep } from './clock.ts'
import { senders } from './senders.ts'
import { troubles } from './troubles.ts'

const TIMEOUT = 20_000
/** The manual's bound: two minutes from the last delivery, and then up to 15 s. The dialogues come on top. */
const BOUND = 135_000
const NAMES = Object.keys(troubles)
const MIXED = ['cuts, silence and refusals at random', 'aborts']

const clock = injectClock()
const totals = { sent: 0, no: 0, unknown: 0 }

/** Two stories in three have one trouble, and must keep its promise. The others have several at once. */
function storyOf(seed) {
  const dice = diceOf(seed)
  const { between, oneOf } = dice
  Math.random = dice.chance
  const names = seed % 3 > 0 ? [oneOf(...NAMES)] : [oneOf(...NAMES), oneOf(...NAMES), ...MIXED]
  const story = { names, waited: 0, deliveries: [] }
  const parts = names.map((name) => troubles[name](dice, story))
  const alone = parts.length === 1 ? parts[0] : {}
  story.promise = alone.promise
  story.sender = oneOf(...(alone.senders ?? ['pool', 'pool', 'queue', 'sendAll']))
  story.limits = { maxConnections: between(1, 3), retries: between(0, 3), ...alone.limits }
  story.mails = Array.from({ length: alone.mails ?? between(2, 5) }, (_, index) => {
    const mail = { name: `m${index}`, to: addresses(oneOf(1, 1, 2, 3), `m${index}r`), start: 0, fates: new Map() }
    if (story.sender === 'pool' || parts.length === 1) for (const { prepare } of parts) prepare?.(mail)
    return mail
  })
  const script = all(...parts.map((part) => part.script))
  const timed = async (step, context) => {
    const latency = step === 'greeting' || step === 'end' ? between(5, 30) : 0
    if (latency > 0) await sleep(latency)
    const action = script(step, context)
    story.waited += latency + ((action?.after ?? action) === 'stall' ? TIMEOUT : 0)
    if (step === 'end' && typeof action !== 'string') story.deliveries.push(clock.now)
    return action
  }
  const extensions = oneOf([], ['PIPELINING'], ['PIPELINING'], ['PIPELINING', 'CHUNKING'])
  // BDAT has no step called DATA, at which some troubles come.
  const dialect = parts.length === 1 ? extensions.slice(0, 1) : extensions
  story.server = scriptedServer({ extensions: [...dialect, 'AUTH PLAIN'], script: timed })
  return story
}

async function tell(story) {
  const { server, mails, limits } = story
  await senders[story.sender](mails, server.config({ username: 'a', password: 'b', timeout: TIMEOUT }), limits)
  await server.finished()
  const copies = copiesAt(server)
  for (const { to, fates, start, settled } of mails) {
    for (const address of to) {
      const [fate, count] = [fates.get(address), copies.get(address) ?? 0]
      assert.ok(
        { sent: [1], no: [0], unknown: [0, 1] }[fate]?.includes(count),
        `${address} is ${fate} and has ${count}`,
      )
      totals[fate]++
    }
    const since = Math.max(start, ...story.deliveries.filter((time) => time <= settled))
    assert.ok(settled - since <= BOUND + story.waited, `A send took ${settled - since} ms after the last delivery`)
  }
  assert.equal(server.open, 0, 'Every connection is closed')
  story.promise?.(story)
}

async function firstFailure(stories) {
  for (let seed = 1; seed <= stories; seed++) {
    const story = storyOf(seed)
    const failure = await clock.run(() => tell(story)).catch((error) => error)
    if (failure) return `Story ${seed}, by ${story.sender}, with ${story.names.join(' and ')}: ${failure.message}`
  }
  return null
}

async function breakEachRule(stories) {
  const findings = {}
  for (const table of [OPENING_RULES, SENDING_RULES, MAIL_RULES, QUEUE_RULES]) {
    for (const [index, rule] of [...table].entries()) {
      table.splice(index, 1)
      findings[rule.name] = await firstFailure(stories)
      table.splice(index, 0, rule)
    }
  }
  return findings
}

const [stories, mode] = [Number(process.argv[2]), process.argv[3]]
// Collecting the stacks of thousands of expected errors would take a good part of the time.
Error.stackTraceLimit = 0
const findings = mode === 'break' ? await breakEachRule(stories) : { failure: await firstFailure(stories), totals }
process.stdout.write(`${JSON.stringify(findings, null, 1)}\n`)
