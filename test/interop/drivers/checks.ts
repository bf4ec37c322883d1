// What every driver must do in a Worker.
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { afterAll, expect } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { issue, pki } from '../../peers/certificates.ts'
import { LOGIN } from '../../peers/databases.ts'
import { listenOnLoopback } from '../../peers/loopback.ts'
import { splice } from '../../peers/tcp.ts'

const { ca, client } = await pki()
export const TRUSTING = { ca, ...client }
export const WRONG_CA = (await issue({ ca: true })).cert

/** Waits for a file's servers, and closes them after its tests, or at once if one fails to start. */
export function startAll(starting) {
  const closeAll = () => Promise.allSettled(starting.map(async (each) => (await each).close()))
  afterAll(closeAll)
  return Promise.all(starting).catch((error) => closeAll().then(() => Promise.reject(error)))
}

/** More than 1 MB, in lines that mail can carry. */
export const newPayload = () =>
  randomBytes(800_000)
    .toString('base64')
    .replace(/.{1,76}/g, '$&\r\n')

/** On Workers node:dns asks an outside resolver. In its place, this fails the test. */
const NO_DNS = `const refuse = () => { throw new Error('A driver made a DNS query') }
const all = { lookup: refuse, resolve: refuse, resolve4: refuse, resolve6: refuse, resolveSrv: refuse, resolveTxt: refuse, Resolver: refuse }
module.exports = { ...all, promises: all }`
export const DNS_ALIAS = Object.fromEntries(
  ['dns', 'node:dns', 'dns/promises', 'node:dns/promises'].map((name) => [name, './no-dns.cjs']),
)

/** The files of a project with this Worker, which may use `DNS_ALIAS`. */
export function filesWith(worker) {
  return { 'worker.ts': worker, 'no-dns.cjs': NO_DNS }
}

/** The source of a file in this folder. */
export function sourceOf(name) {
  return readFileSync(new URL(name, import.meta.url), 'utf8')
}

export const to = (port, more = {}) => ({ host: '127.0.0.1', port, ...LOGIN, tls: TRUSTING, payload: 'x', ...more })

/** Calls a function of such a Worker. */
export async function call(worker, name, input) {
  const response = await worker.fetch(`/${name}`, { method: 'POST', body: JSON.stringify(input) })
  const text = await response.text()
  expect(response.status, text).toBe(200)
  return JSON.parse(text)
}

/** `check` judges the result, where that is not the payload. */
export async function movesData(worker, name, port, check = (result, payload) => result === payload) {
  for (const payload of [newPayload(), newPayload()]) {
    const { result, error } = await call(worker, name, to(port, { payload }))
    expect(error).toBeUndefined()
    expect(check(result, payload)).toBe(true)
  }
}

/** A relay shows what follows each ClientHello: an alert, and no room for a certificate. */
export async function refusesWrongCa(worker, name, port) {
  const connections = []
  const relay = createServer({ allowHalfOpen: true }, (near) => {
    const chunks = []
    connections.push(new Promise((resolve) => near.on('close', () => resolve(Buffer.concat(chunks)))))
    splice(
      near.on('data', (chunk) => chunks.push(chunk)),
      connect({ host: '127.0.0.1', port, allowHalfOpen: true }),
    )
  })
  const tap = await closing(listenOnLoopback(relay))
  const { error } = await call(worker, name, to(tap.port, { tls: { ...TRUSTING, ca: WRONG_CA } }))
  expect(error).toMatch(/not trusted|unknown root/)
  expect(connections.length).toBeGreaterThan(0)
  for (const sent of await Promise.all(connections)) {
    // The last one, because a server may ask for another key share.
    const hello = sent.findLastIndex((_, at) => /^16030[13]....0100....0303/.test(sent.toString('hex', at, at + 11)))
    expect(hello).toBeGreaterThanOrEqual(0)
    expect(sent.length - hello - 5 - sent.readUint16BE(hello + 3)).toBeLessThan(64)
  }
}

export async function needsCertificate(worker, name, port) {
  expect(await call(worker, name, to(port, { tls: { ca } }))).toEqual({ error: expect.any(String) })
}
