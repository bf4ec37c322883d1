// A clock on which no time passes until nothing is left to do, and dice that a seed decides.
import { setImmediate as settled } from 'node:timers/promises'

/** Replaces this process's timers and clocks. */
export function injectClock() {
  let timers = []
  const clock = {
    now: 0,
    /** Runs `work` from the time 0, and throws if it cannot end, or if it leaves a timer behind. */
    async run(work) {
      clock.now = 0
      timers = []
      let done = false
      const outcome = work().finally(() => {
        done = true
      })
      outcome.catch(() => {})
      for (let turns = 0; ; turns++) {
        await settled()
        if (done) break
        if (timers.length === 0) throw new Error('It waits for nothing')
        if (turns > 20_000) throw new Error('It goes on without end')
        clock.now = Math.min(...timers.map(({ due }) => due))
        for (const timer of timers.filter(({ due }) => due === clock.now)) if (remove(timer)) timer.callback()
      }
      await outcome
      if (timers.length > 0) throw new Error('A timer is left behind')
    },
  }
  const remove = (timer) => timers.includes(timer) && timers.splice(timers.indexOf(timer), 1)
  globalThis.setTimeout = (callback, wait = 0) =>
    timers[timers.push({ callback, due: clock.now + Math.ceil(wait) }) - 1]
  globalThis.clearTimeout = remove
  Date.now = performance.now = () => clock.now
  return clock
}

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))

/** A linear congruential generator. Only its high bits are used, which are the good ones. */
export function diceOf(seed) {
  let state = Math.imul(seed, 0x9e3779b1)
  const chance = () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0
    return state / 2 ** 32
  }
  const between = (least, most) => least + Math.floor(chance() * (most - least + 1))
  return { chance, between, oneOf: (...choices) => choices[between(0, choices.length - 1)] }
}
