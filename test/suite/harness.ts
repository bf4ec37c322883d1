// What suite files import in place of vitest, which runs in only some of our runtimes. The matchers are vitest's own.
import {
  ASYMMETRIC_MATCHERS_OBJECT,
  chai,
  GLOBAL_EXPECT,
  JestAsymmetricMatchers,
  JestChaiExpect,
  JestExtend,
} from '@vitest/expect'
import { AnywireError } from '../../src/index.ts'
import { capabilityTable } from './capabilities.ts'
import { parse, stringify } from './rpc-codec.ts'

for (const plugin of [JestExtend, JestChaiExpect, JestAsymmetricMatchers]) chai.use(plugin)
export const expect = Object.assign(
  (value, message?) => chai.expect(value, message),
  chai.expect,
  globalThis[ASYMMETRIC_MATCHERS_OBJECT],
)
globalThis[GLOBAL_EXPECT] = expect

/** Filled in before any test body runs. `transport` is undefined where the runtime has a default. */
export const here = { runtime: '', can: {}, transport: undefined, controlUrl: '' }

const tests = []
const path = []
let cleanups = []

export function describe(name, body) {
  path.push(name)
  body()
  path.pop()
}

/**
 * Tests run one at a time. The timeout only stops a hang; it is no measure of speed. `npm test` leaves a `slow` test to
 * `npm run test:all`.
 */
export function test(name, body, { timeout = 45_000, slow = false } = {}) {
  tests.push({ name: [...path, name].join(' > '), body, timeout, slow })
}

class Skip extends Error {}

function skip(reason) {
  throw new Skip(reason)
}

/** Frees all that is unreachable, so that WeakRefs to it are empty. It skips the test where the runtime cannot do that. */
export async function collectGarbage() {
  const collect = globalThis.Bun ? () => globalThis.Bun.gc(true) : globalThis.gc
  if (!collect) skip('This runtime cannot collect garbage on demand')
  // A WeakRef keeps its target until the current task ends, and a finalizer may let go of more.
  for (let round = 0; round < 3; round++) {
    await new Promise((resolve) => setTimeout(resolve))
    collect()
  }
}

/**
 * The names of those `[name, weakRef]` pairs whose target is still reachable. It looks again a few times, because the
 * other end of a connection may still be closing, which can take 2 s.
 */
export async function survivorsOf(references) {
  for (let pause = 25; ; pause *= 2) {
    await collectGarbage()
    const names = references.filter(([, reference]) => reference.deref()).map(([name]) => name)
    if (names.length === 0 || pause > 1600) return names
    await new Promise((resolve) => setTimeout(resolve, pause))
  }
}

export function onTestFinished(cleanup) {
  cleanups.push(cleanup)
}

/** Returns `resource`, and closes it when the test ends. */
export function closing(resource) {
  onTestFinished(() => resource.close())
  return resource
}

/** Awaits a promise, or calls a function, that must fail with an AnywireError of this code, and returns the error. */
export async function fails(work, code, message?) {
  const outcome = await (async () => (typeof work === 'function' ? work() : work))().then(
    () => ({ error: new Error(`Expected ${code}, but it succeeded`) }),
    (error) => ({ error }),
  )
  const { error } = outcome
  if (!(error instanceof AnywireError)) throw error
  expect(error.code, error.message).toBe(code)
  if (message) expect(error.message).toMatch(message)
  return error
}

/** Dial options for a peer's port, under the name that test certificates have. */
export function loopback(port) {
  return { host: 'localhost', address: '127.0.0.1', port, transport: here.transport }
}

/**
 * Calls an export of test/peers/<module>.ts in the launcher's Node process. Arguments and results are JSON, bytes or
 * dates. A result's functions become async methods, and its `close` is called when the test ends.
 */
export async function peer(module, name, ...args) {
  const { value, handle, methods } = await control('/call', { module, name, args })
  for (const method of methods)
    value[method] = async (...args) => (await control('/call', { handle, name: method, args })).value
  return methods.includes('close') ? closing(value) : value
}

/** A file of ../shared/vectors. Where that folder is absent the test is skipped, except under CI. */
export async function vector(file) {
  return (await peer('vectors', 'readVector', file)) ?? skip('../shared/vectors is absent')
}

async function control(route, body) {
  const response = await fetch(here.controlUrl + route, { method: 'POST', body: stringify(body) })
  const text = await response.text()
  if (!response.ok) throw new Error(`The peer failed: ${text}`)
  return parse(text)
}

const strayErrors = []

/** Launchers pass unhandled rejections here, and the running test fails. */
export function reportStray(error) {
  strayErrors.push(error)
}

export async function run({ runtime, controlUrl, pattern, quick, transport }) {
  Object.assign(here, { runtime, controlUrl, transport, can: capabilityTable[runtime] })
  for (const entry of tests.filter(({ name, slow }) => !(quick && slow) && new RegExp(pattern ?? '').test(name))) {
    await control('/result', await runOne(entry))
  }
  await control('/done', {})
}

async function runOne({ name, body, timeout }) {
  const started = Date.now()
  const errors = []
  await within(timeout, body).catch((error) => errors.push(error))
  for (const cleanup of cleanups.reverse()) await within(10_000, cleanup).catch((error) => errors.push(error))
  cleanups = []
  errors.push(...strayErrors.splice(0).map((cause) => new Error('Unhandled rejection', { cause })))
  const failure = errors.findIndex((error) => !(error instanceof Skip))
  const result = { name, milliseconds: Date.now() - started }
  if (failure >= 0) return { ...result, status: 'failed', detail: explain(errors[failure]) }
  return errors.length > 0
    ? { ...result, status: 'skipped', detail: errors[0].message }
    : { ...result, status: 'passed' }
}

function within(milliseconds, work) {
  let timer
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`Still running after ${milliseconds} ms`)), milliseconds)
  })
  return Promise.race([Promise.resolve().then(work), late]).finally(() => clearTimeout(timer))
}

function explain(error) {
  const frames = String(error?.stack ?? '')
    .split('\n')
    .filter((line) => /^\s+at |@.*:\d+$/.test(line))
    .slice(0, 6)
  const lines = [`${error?.code ?? ''} ${error}`.trim(), ...frames]
  for (const side of ['expected', 'actual'])
    if (error?.showDiff) lines.push(`${side}: ${stringify(error[side])?.slice(0, 1500)}`)
  if (error?.cause) lines.push(`Caused by ${explain(error.cause)}`)
  return lines.join('\n')
}
