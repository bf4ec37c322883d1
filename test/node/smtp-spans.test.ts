import { AsyncLocalStorage } from 'node:async_hooks'
import { context, SpanStatusCode } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { expect, onTestFinished, test, vi } from 'vitest'
import { mailSpans } from '../../examples/opentelemetry/mail-spans.ts'
import { connect, createPool } from '../../src/smtp.ts'
import { start as startInbox } from '../peers/inbox.ts'
import { at, mail, outcomeOf, scriptedServer } from '../suite/smtp/scripted-server.ts'

vi.mock('anywire', () => import('../../src/index.ts'))

test("the example makes each of a pool's sends a span under its own request", async () => {
  const exporter = new InMemorySpanExporter()
  const tracer = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).getTracer('test')
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
  onTestFinished(() => context.disable())
  const inbox = await startInbox()
  onTestFinished(inbox.close)
  const server = { host: '127.0.0.1', port: inbox.port, tls: { ca: inbox.ca } }
  await using pool = createPool({ ...server, maxConnections: 2, trace: mailSpans(tracer) })

  // Request n sends to n recipients, and request 0 to one who is unknown.
  const request = (count) =>
    tracer.startActiveSpan(`request ${count}`, async (span) => {
      const to = count > 0 ? Array.from({ length: count }, (_, n) => `r${n}@example.org`) : 'unknown@example.org'
      await outcomeOf(pool.send(mail(count, { to })))
      span.end()
      return span.spanContext().spanId
    })
  const parents = await Promise.all(Array.from({ length: 10 }, (_, count) => request(count)))

  const sends = exporter.getFinishedSpans().filter(({ name }) => name === 'send mail')
  const [failed, ...sent] = parents.map((id) => sends.find(({ parentSpanContext }) => parentSpanContext?.spanId === id))
  expect(sends).toHaveLength(10)
  expect(sent.map(({ attributes }) => attributes['smtp.recipients.accepted'])).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9])
  expect(sent.map(({ events }) => events.at(-1).attributes['smtp.reply.code'])).toEqual(Array(9).fill(250))
  expect(failed).toMatchObject({ status: { code: SpanStatusCode.ERROR }, attributes: { 'error.type': 'SMTP_REPLY' } })
})

test.each([
  ['pool', (config) => createPool({ ...config, maxConnections: 2, maxMessages: 4, retryDelay: 1 })],
  ['connection', connect],
])('every event of a %s is heard in the async context of its own send', async (_, open) => {
  const storage = new AsyncLocalStorage()
  const contexts = new Map()
  const trace = ({ id }) => contexts.set(id, (contexts.get(id) ?? new Set()).add(storage.getStore()))
  const server = scriptedServer({ extensions: ['PIPELINING'], script: at('end', '451 Later', 3) })
  const sender = await storage.run('owner', () => open(server.config({ trace })))
  const names = Array.from({ length: 20 }, (_, index) => `request ${index}`)
  await Promise.all(names.map((name) => storage.run(name, () => outcomeOf(sender.send(mail(name))))))
  await storage.run('closer', () => sender.close())
  expect([...contexts.get(undefined)]).toEqual(['owner'])
  contexts.delete(undefined)
  expect([...contexts.values()].map((heard) => [...heard])).toEqual(names.map((name) => [name]))
})
