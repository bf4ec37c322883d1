// A pool's estimates of how many connections a server takes, and how fast it takes mail. Refusals lower them and
// deliveries raise them again, so they follow limits that change. Each function returns a new value.

/** Times are in milliseconds. */
export interface Pace {
  /** The pool's `maxConnections`. */
  readonly most: number
  /** The pool's `retryDelay`, kept within sensible bounds. The times below are multiples of it. */
  readonly unit: number
  /** How many connections may be open now. */
  readonly connections: number
  /** Goes up when an estimate is lowered. The refusal of an attempt that began before then teaches nothing new. */
  readonly epoch: number
  /** The time between the starts of two attempts. */
  readonly gap: number
  /** The latest wait in the present run of refusals. */
  readonly pause: number
  readonly nextStart: number
  readonly lastDelivery: number
  /** Whether the latest change was to try one connection more. */
  readonly probing: boolean
  /** How many units must pass before one connection more is tried. */
  readonly probeWait: number
  readonly nextProbe: number
}

// Times, in units of `retryDelay`.
const SHORTEST_GAP = 1 / 100
const SHORTEST_PAUSE = 1 / 8
const LONGEST_PAUSE = 8
const LONGEST_PROBE_WAIT = 32
/** How long after the last delivery a limit is still waited for. Servers count a rate over as much as a minute. */
const PATIENCE = { named: 120, guessed: 15 }

export function fullPace(maxConnections: number, retryDelay: number): Pace {
  return {
    most: maxConnections,
    unit: Math.min(Math.max(retryDelay, 100), 5000),
    connections: maxConnections,
    epoch: 0,
    gap: 0,
    pause: 0,
    nextStart: 0,
    lastDelivery: Number.NEGATIVE_INFINITY,
    probing: false,
    probeWait: 1,
    nextProbe: 0,
  }
}

/** Whether mail got through so lately that a limit may still lift. The server has `named` it, or we have `guessed` it. */
export function isPatient(pace: Pace, limit: keyof typeof PATIENCE, now: number): boolean {
  return now - pace.lastDelivery < PATIENCE[limit] * pace.unit
}

/** Records that an attempt has started, so that the next one waits for the gap. */
export function afterStart(pace: Pace, now: number): Pace {
  return pace.gap > 0 ? { ...pace, nextStart: now + pace.gap } : pace
}

/** Each delivery shortens the gap, and now and then allows one connection more. */
export function speedUp(pace: Pace, now: number): Pace {
  // Timers cannot keep a gap of less than a millisecond.
  const faster = { ...pace, lastDelivery: now, pause: 0, gap: pace.gap < 0.5 ? 0 : pace.gap * 0.9 }
  if (pace.connections >= pace.most || now < pace.nextProbe) return faster
  const probeWait = pace.probing ? 1 : pace.probeWait
  return resize({ ...faster, probing: true, probeWait }, pace.connections + 1, now)
}

/** Allows fewer connections. If that undoes a probe, the next probe waits twice as long. */
export function shrink(pace: Pace, connections: number, now: number): Pace {
  if (connections >= pace.connections) return pace
  const probeWait = pace.probing ? Math.min(pace.probeWait * 2, LONGEST_PROBE_WAIT) : pace.probeWait
  return resize({ ...pace, probing: false, probeWait, epoch: pace.epoch + 1 }, connections, now)
}

/**
 * The first of a run of refusals halves the rate. Each one also pauses the pool, for twice as long as the one before.
 */
export function slowDown(pace: Pace, now: number): Pace {
  const doubled = (time: number, least: number): number =>
    Math.min(Math.max(time * 2, least * pace.unit), LONGEST_PAUSE * pace.unit)
  const gap = pace.pause === 0 ? doubled(pace.gap, SHORTEST_GAP) : pace.gap
  const pause = doubled(pace.pause, SHORTEST_PAUSE)
  return { ...pace, gap, pause, nextStart: now + Math.max(pause, gap), epoch: pace.epoch + 1 }
}

/** The server takes nothing at any speed, so there is no reason to make failures wait. */
export function stopPausing(pace: Pace): Pace {
  return { ...pace, gap: 0, pause: 0, nextStart: 0 }
}

function resize(pace: Pace, connections: number, now: number): Pace {
  return { ...pace, connections, nextProbe: now + pace.probeWait * pace.unit }
}
