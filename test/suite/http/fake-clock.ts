// A clock that a test moves by hand, for waits of seconds. Use it only with servers in memory.
import { onTestFinished } from '../harness.ts'

/** Lets all the work that is ready run. Sockets in memory need no more than that. */
const settle = () => new Promise((resolve) => setTimeout(resolve))

/** Until the test ends, `Date.now` stands still, and so does every new timer that has a delay. */
export async function fakeClock() {
  // Node's fetch, with which the harness has just reported a result, has yet to set a timer. That one must be real.
  await settle()
  await settle()
  const real = { setTimeout: globalThis.setTimeout, clearTimeout: globalThis.clearTimeout, now: Date.now }
  const timers = new Set()
  let now = real.now()
  Date.now = () => now
  globalThis.setTimeout = (callback, delay, ...args) => {
    if (!delay) return real.setTimeout.call(globalThis, callback, 0, ...args)
    // The real clearTimeout may be given it after the test, and takes it for the number 0.
    const timer = { due: now + delay, fire: () => callback(...args), unref() {}, valueOf: () => 0 }
    timers.add(timer)
    return timer
  }
  globalThis.clearTimeout = (timer) => void (timers.delete(timer) || real.clearTimeout.call(globalThis, timer))
  onTestFinished(() => {
    Object.assign(globalThis, { setTimeout: real.setTimeout, clearTimeout: real.clearTimeout })
    Date.now = real.now
  })

  return {
    /** Fires the timers that fall due, in order, and lets the work of each finish first. */
    async advance(milliseconds) {
      const end = now + milliseconds
      for (;;) {
        await settle()
        const due = [...timers].filter((timer) => timer.due <= end)
        if (due.length === 0) break
        now = Math.max(now, Math.min(...due.map((timer) => timer.due)))
        for (const timer of due) if (timer.due <= now && timers.delete(timer)) timer.fire()
      }
      now = end
    },
    /** Moves the time on and fires nothing, as when a machine sleeps. */
    jump(milliseconds) {
      now += milliseconds
    },
    get pending() {
      return timers.size
    },
  }
}
