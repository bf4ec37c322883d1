// What HTTP must make of TLS's records and endings.
import { ServerConnection } from '../../../src/http.ts'
import { socketPair } from '../../../src/index.ts'
import * as tls from '../../../src/tls.ts'
import { closing, describe, expect, fails, peer, test } from '../harness.ts'
import { ok, scripted, talk } from './network.ts'

/** Fetches from a server that writes each of `writes` by itself, and then ends with `close_notify` or a bare FIN. */
async function fetchFrom(writes, notify, options = {}) {
  const { ca, server: identity } = await peer('certificates', 'pki')
  const { client } = scripted(async ({ socket }) => {
    const end = talk(await tls.server(socket, { identity }))
    await end.request()
    for (const data of writes) await end.send(data)
    await (notify ? end.socket : socket).closeWrite()
  })
  return client.fetch('https://localhost/', { tls: { ca, ...options } }).then((response) => response.text())
}

/** A message whose head is split between a small record and one of the full 16,384 bytes. */
function splitAcrossRecords(start) {
  const head = `${start}\r\nPadding: ${'p'.repeat(9000)}\r\nContent-Length: 9000\r\n\r\n`
  const all = head + 'b'.repeat(9000)
  return [all.slice(0, 20), all.slice(20, 20 + 16_384), all.slice(20 + 16_384)]
}

describe('HTTP over TLS', () => {
  test('a FIN with no close_notify is fine after a complete length or chunks', async () => {
    expect(await fetchFrom(['HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n', 'hi'], false)).toBe('hi')
    expect(await fetchFrom(['HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n'], false)).toBe(
      'hi',
    )
  })

  test('a body that ends with the connection needs close_notify, or allowTruncation', async () => {
    const answer = ['HTTP/1.1 200 OK\r\n\r\nhi']
    expect(await fetchFrom(answer, true)).toBe('hi')
    await fails(fetchFrom(answer, false), 'TLS_TRUNCATED', /allowTruncation/)
    expect(await fetchFrom(answer, false, { allowTruncation: true })).toBe('hi')
  })

  test('allowTruncation does not excuse a short body', () =>
    fails(fetchFrom([ok('hello').slice(0, -1)], false, { allowTruncation: true }), 'CLOSED', /incomplete/))

  test('the handshake is completed while a request waits for its stream, which is declared to be empty', async () => {
    const { ca, server: identity } = await peer('certificates', 'pki')
    let source
    const body = new ReadableStream({
      start(controller) {
        source = controller
      },
    })
    const { client } = scripted(async ({ socket }) => {
      const end = talk(await tls.server(socket, { identity }))
      source.close()
      await end.request()
      await end.send(ok('hi'))
    })
    const init = { method: 'POST', body, headers: { 'Content-Length': '0' }, tls: { ca } }
    expect(await (await client.fetch('https://localhost/', init)).text()).toBe('hi')
  })

  test('the client reads a head that is split across records, the second of them full', async () => {
    expect(await fetchFrom(splitAcrossRecords('HTTP/1.1 200 OK'), true)).toBe('b'.repeat(9000))
  })

  test('so does the server', async () => {
    const { ca, server: identity } = await peer('certificates', 'pki')
    const [near, far] = socketPair()
    const [client, server] = await Promise.all([
      tls.client(near, { host: 'localhost', ca }),
      tls.server(far, { identity }),
    ])
    for (const data of splitAcrossRecords('PUT / HTTP/1.1\r\nHost: a')) await talk(client).send(data)
    const request = await closing(new ServerConnection(server)).receiveHead()
    expect([request.headers.get('padding').length, (await request.body.readToEnd()).length]).toEqual([9000, 9000])
    await client.abort()
  })
})
