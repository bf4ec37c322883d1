// One process serves many customers, and often fills in one options object for each in turn.
import { createClient as createRpcClient } from '@connectrpc/connect'
import { createGrpcTransport } from '../../../src/grpc.ts'
import { createClient, createFetch, fetch } from '../../../src/http.ts'
import { bytes } from '../data.ts'
import { Words } from '../grpc/service.ts'
import { closing, describe, expect, here, peer, test } from '../harness.ts'
import { nodeServer } from './network.ts'

/** Options for the first customer, and a function that spoils every part of them, as reuse for a second would. */
async function reusedOptions() {
  const { ca, client } = await peer('certificates', 'pki')
  const tls = { ca: [ca], identity: { cert: client.cert, key: bytes(client.key) } }
  const options = { transport: here.transport, tls, headers: { note: 'first' } }
  function spoil() {
    tls.identity.key.fill(0)
    tls.identity.cert = 'another'
    tls.ca[0] = 'another'
    options.headers.note = 'second'
  }
  return { options, spoil }
}

test('requests share no connection unless they have the same keyLog', async () => {
  const { ask } = await nodeServer({ secure: true })
  const lines = []
  const tls = { keyLog: (line) => lines.push(line) }
  const connections = []
  for (const init of [{}, { tls }, {}, { tls }]) connections.push((await ask('/', init)).connection)
  expect([connections, lines.length > 0]).toEqual([[1, 2, 1, 2], true])
})

describe('options are copied when they are given to', () => {
  const post = (url) => new Request(url, { method: 'POST', body: 'gathered first' })
  const ways = {
    createClient: (url, options) => closing(createClient(options)).fetch.bind(null, url),
    createFetch: (url, options) => createFetch({ ...options, maxIdleConnections: 0 }).bind(null, url),
    fetch(url, options) {
      const pending = fetch(post(url), options)
      return () => pending
    },
    "createFetch's result"(url, options) {
      const pending = createFetch({ maxIdleConnections: 0 })(post(url), options)
      return () => pending
    },
  }
  for (const [name, start] of Object.entries(ways)) {
    test(name, async () => {
      const { port } = await peer('http2', 'start', { mutual: true })
      const { options, spoil } = await reusedOptions()
      const finish = start(`https://127.0.0.1:${port}/`, options)
      spoil()
      expect(await (await finish()).json()).toMatchObject({ client: 'test client', headers: { note: 'first' } })
    })
  }

  test('createGrpcTransport', async () => {
    const { port } = await peer('grpc', 'start')
    const { options, spoil } = await reusedOptions()
    const interceptors = []
    const transport = closing(createGrpcTransport({ ...options, interceptors, baseUrl: `https://127.0.0.1:${port}` }))
    spoil()
    interceptors.push(() => () => Promise.reject(new Error("the second customer's")))
    expect((await createRpcClient(Words, transport).unary({ value: 'who' })).value).toBe('test client')
  })
})
