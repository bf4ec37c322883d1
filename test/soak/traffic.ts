// The client's side of the soak, which runs on Node and in workerd: requests that end in every way there is.
import { Code, ConnectError, createClient as createRpcClient } from '@connectrpc/connect'
import { createGrpcTransport } from '../../src/grpc.ts'
import { createClient, createFetch } from '../../src/http.ts'
import { AnywireError } from '../../src/index.ts'
import { Words } from '../suite/grpc/service.ts'

/** More than a stream's first window, so that such a response cannot end unless it is read. */
export const LARGE = 300_000
const WIDTH = 40
/** How many ms a request that is meant to time out waits. */
const SHORT = 200

let kinds
let count = 0

/** Makes the clients, which then serve every batch. */
export function start({ ca, identity, http1, http2, grpc }) {
  const client = createClient({ tls: { ca } })
  const standard = createFetch({ tls: { ca }, maxIdleConnections: 8 })
  const transport = createGrpcTransport({ baseUrl: grpc, tls: { ca, identity }, maxIdleConnections: 1 })
  // A signal that outlives every request, like one for the process's shutdown.
  const { signal } = new AbortController()
  const over = (origin, options) => (path, init) => client.fetch(origin + path, { signal, ...options, ...init })
  const viaStandard = (path, { timeout, ...init }) =>
    standard(http2 + path, { signal: AbortSignal.timeout(timeout), ...init })
  const { 'timed out': _, ...untimed } = httpKinds(viaStandard)
  // Each broken HTTP/1.1 exchange costs a handshake, so those are fewer.
  kinds = [
    ...weighted('HTTP/2', httpKinds(over(http2, { http2: 'only' })), 4),
    ...weighted('HTTP/1.1', httpKinds(over(http1, {})), 1),
    ...weighted('createFetch', untimed, 1),
    ...weighted('gRPC', grpcKinds(createRpcClient(Words, transport)), 2),
  ]
}

function weighted(group, table, weight) {
  return Object.entries(table).flatMap(([name, run]) =>
    Array(weight * (name === 'posted' ? 8 : 1)).fill({ name: `${group} ${name}`, run }),
  )
}

/** Each kind is given a name that no other request has, and how many ms it may wait. It throws unless it ends as meant. */
function httpKinds(fetch) {
  return {
    async posted(name, timeout) {
      check(await (await fetch(`/${name}`, { method: 'POST', body: name, timeout })).text(), name)
    },
    async read(_, timeout) {
      check((await (await fetch('/large', { timeout })).arrayBuffer()).byteLength, LARGE)
    },
    async cancelled(_, timeout) {
      for await (const _chunk of (await fetch('/large', { timeout })).body) break
    },
    async aborted(_, timeout) {
      const controller = new AbortController()
      const timer = setTimeout(() => controller.abort(new DOMException('Too slow', 'TimeoutError')), timeout)
      const reading = (
        await fetch('/stalling', { signal: controller.signal, timeout }).finally(() => clearTimeout(timer))
      ).text()
      controller.abort()
      await mustFail(reading, ({ name }) => name === 'AbortError')
    },
    'timed out': () =>
      mustFail(
        fetch('/stalling', { timeout: SHORT, connectTimeout: 10_000 }).then((response) => response.text()),
        ({ code }) => code === 'TIMEOUT',
      ),
    failed(name, timeout) {
      const body = new ReadableStream(
        { pull: (controller) => controller.error(new Error('disk')) },
        { highWaterMark: 0 },
      )
      return mustFail(fetch(`/${name}`, { method: 'POST', body, timeout }), ({ message, cause }) =>
        /disk/.test(message + cause?.message),
      )
    },
    async dropped(_, timeout) {
      check((await fetch('/stalling', { timeout })).status, 200)
    },
  }
}

function grpcKinds(words) {
  const stalling = (options) => words.split({ value: 'stalling' }, options)[Symbol.asyncIterator]()
  return {
    posted: async (value, timeoutMs) => check((await words.unary({ value }, { timeoutMs })).value, value),
    async read(_, timeoutMs) {
      for await (const { value } of words.split({ value: 'whole' }, { timeoutMs })) check(value, 'first')
    },
    async aborted(_, timeoutMs) {
      const controller = new AbortController()
      const messages = stalling({ signal: controller.signal, timeoutMs })
      await messages.next()
      await Promise.all([mustFail(messages.next(), ({ code }) => code === Code.Canceled), controller.abort()])
    },
    'timed out'() {
      const messages = stalling({ timeoutMs: SHORT })
      return mustFail(
        messages.next().then(() => messages.next()),
        ({ code }) => code === Code.DeadlineExceeded,
      )
    },
    // It is not implemented by the server.
    failed: (_, timeoutMs) =>
      mustFail(words.join((async function* () {})(), { timeoutMs }), ({ code }) => code === Code.Unimplemented),
    dropped: async (_, timeoutMs) => check((await stalling({ timeoutMs }).next()).value.value, 'first'),
  }
}

function check(actual, expected) {
  if (actual !== expected) throw new Error(`Expected ${expected}, but got ${actual}`)
}

async function mustFail(promise, isExpected) {
  const error = await promise.then(
    () => new Error('It was meant to fail'),
    (reason) => reason,
  )
  if (!isExpected(error)) throw error
}

/** Whether a cut or dropped connection explains this error. */
function isNetworkFault(error) {
  if (error instanceof ConnectError) return [Code.Unavailable, Code.DeadlineExceeded].includes(error.code)
  if (error instanceof TypeError) return error.cause !== undefined && isNetworkFault(error.cause)
  if (error instanceof AnywireError)
    return ['CLOSED', 'TIMEOUT', 'TLS_TRUNCATED', 'CONNECT_FAILED'].includes(error.code)
  return error?.name === 'TimeoutError'
}

/**
 * Makes `size` requests, of which each may wait `timeout` ms at a time. One that is still running after `bound` ms is
 * reported, like one that ends in a way that no fault of the network explains.
 */
export async function batch({ size, timeout, bound }) {
  const report = { asMeant: {}, lost: [], wrong: [], answered: [], slowest: 0 }
  const end = count + size
  async function lane() {
    while (count < end) {
      const name = `request-${count}`
      // The multiplier is a prime, so that the kinds are spread evenly and not in runs.
      const kind = kinds[(count++ * 7919) % kinds.length]
      const started = Date.now()
      try {
        await within(bound, kind.run(name, timeout))
        report.asMeant[kind.name] = (report.asMeant[kind.name] ?? 0) + 1
        if (kind.name.endsWith('posted')) report.answered.push(name)
      } catch (error) {
        report[isNetworkFault(error) ? 'lost' : 'wrong'].push(`${kind.name}: ${error}`)
      }
      report.slowest = Math.max(report.slowest, Date.now() - started)
    }
  }
  await Promise.all(Array.from({ length: WIDTH }, lane))
  return { ...report, kinds: [...new Set(kinds.map(({ name }) => name))] }
}

function within(bound, work) {
  let timer
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`Still running after ${bound} ms`)), bound)
  })
  return Promise.race([work, late]).finally(() => clearTimeout(timer))
}
