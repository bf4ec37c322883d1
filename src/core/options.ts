import { copyOptions } from './copy-options.ts'
import { AnywireError, invalid, printable } from './errors.ts'
import { bare, say, type Wording } from './wording.ts'

type KeyOf<T> = T extends unknown ? keyof T & string : never

/**
 * Lists the names of an options interface. The compiler refuses a table that lacks a name or has one too many, so the
 * list cannot drift from the interface.
 */
export function namesOf<T>(table: Record<KeyOf<T>, true>): readonly KeyOf<T>[] {
  return Object.keys(table) as KeyOf<T>[]
}

/** Checks the names of a caller's options, and returns a copy that the caller's later changes cannot reach. */
export function takeOptions<T extends object>(options: T, known: readonly string[], what: string): T {
  checkOptionNames(options, known, what)
  return copyOptions({ ...options })
}

/** Refuses options that are not in `known`, so that a misspelt security option is never ignored. */
export function checkOptionNames(options: unknown, known: readonly string[], what: string): void {
  checkCopyable(options, known, what)
  for (const name of Object.keys(options)) {
    if (known.includes(name) || Reflect.get(options, name) === undefined) continue
    const near = known.find((candidate) => candidate.toLowerCase() === name.toLowerCase())
    const hint = near ? `Did you mean "${near}"?` : `Known names: ${known.join(', ')}.`
    throw new AnywireError('INVALID_ARGUMENT', `Unknown name "${printable(name)}" in the ${what}. ${hint}`)
  }
}

/**
 * Refuses options that a copy would lose without a word: those inside a promise or a Map, and those that are inherited,
 * as a class's getters are. Call it before copying options whose names are checked later.
 */
export function checkCopyable(options: unknown, known: readonly string[], what: string): asserts options is object {
  const refusal = (problem: string): AnywireError => new AnywireError('INVALID_ARGUMENT', `The ${what} ${problem}.`)
  if (typeof options !== 'object' || options === null || Array.isArray(options)) throw refusal('must be an object')
  if (isPromise(options)) throw refusal('must not be a promise. Await it first')
  if (Symbol.iterator in options) throw refusal('must be a plain object, not a Map or another collection')
  const own = Object.keys(options)
  const lost = known.find((name) => Reflect.get(options, name) !== undefined && !own.includes(name))
  if (lost) throw refusal(`must be a plain object: "${lost}" is inherited or hidden. Copy it into one`)
}

export function isPromise<T>(value: T | Promise<T>): value is Promise<T> {
  return typeof (value as Promise<T> | undefined)?.then === 'function'
}

/** Returns `value` if it is a whole number in range. `Infinity` passes where there is no upper bound. */
export function checkInteger(value: unknown, name: string, min = 0, max = Number.POSITIVE_INFINITY): number {
  const whole = Number.isInteger(value) || value === Number.POSITIVE_INFINITY
  if (typeof value === 'number' && whole && value >= min && value <= max) return value
  const range = max === Number.POSITIVE_INFINITY ? `of at least ${min}` : `from ${min} to ${max}`
  throw invalid(say`${subject(name)} must be a whole number ${range}, not ${describe(value)}.`)
}

/** Returns `value` if it is a boolean, so that the text "false" from an environment variable is never true. */
export function checkBoolean(value: unknown, name: string): boolean {
  if (typeof value === 'boolean') return value
  throw invalid(say`${subject(name)} must be true or false, not ${describe(value)}.`)
}

/** Refuses anything but a function or `undefined`. */
export function checkCallback(value: unknown, name: string): void {
  if (value !== undefined && typeof value !== 'function') {
    throw invalid(say`${subject(name)} must be a function.`)
  }
}

/** Refuses anything but a Uint8Array. */
export function checkBytes(value: unknown, name: string): void {
  if (!(value instanceof Uint8Array)) {
    throw invalid(say`${subject(name)} must be a Uint8Array. Encode text with TextEncoder first.`)
  }
}

/** `name` is an option's, which the message marks, or a phrase such as "The data". */
function subject(name: string): Wording | string {
  return name.includes(' ') ? name : bare(name)
}

function describe(value: unknown): string {
  if (typeof value === 'string') return `the text "${printable(value, 40)}"`
  return typeof value === 'object' && value !== null ? 'an object' : String(value)
}
