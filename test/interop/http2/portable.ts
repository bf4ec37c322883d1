// Runs inside each runtime, as test/suite does. The servers are in the launcher's process.
import { capabilityTable } from '../../suite/capabilities.ts'
import { expectSameBytes, pattern, sleep } from '../../suite/data.ts'
import { describe, expect, here, peer, test } from '../../suite/harness.ts'
import { streamOf } from '../../suite/http/network.ts'
import { clientOf } from '../../suite/http2/servers.ts'

const LONG = { timeout: 240_000 }
const nghttpd = (...flags) => peer('http2-debian', 'startNghttpd', flags)
const nginx = (directives?) => peer('http2-debian', 'startNginx', directives)

/** Each server as it comes, with a limit of 10 streams, and with a window of 1 byte. */
const servers = {
  nghttpd: { plain: () => nghttpd(), limited: () => nghttpd('-m10'), narrow: () => nghttpd('-w1') },
  nginx: {
    plain: () => nginx(),
    limited: () => nginx('http2_max_concurrent_streams 10;'),
    // That is only how its windows begin.
    narrow: () => nginx('http2_body_preread_size 1;'),
  },
  // test/suite has the rest for this one.
  'node:http2': { plain: () => peer('http2', 'start') },
}

async function echo(fetch, body, path = '/echo') {
  const response = await fetch(path, { method: 'POST', body })
  expect([response.status, response.httpVersion]).toEqual([200, '2'])
  return response
}

for (const [turn, [name, { plain, limited, narrow }]] of Object.entries(servers).entries()) {
  describe(`HTTP/2 against ${name}`, () => {
    test(
      'carries a large body each way',
      async () => {
        // Each runtime moves 100 MB with one of the servers, and 5 MB with the others.
        const pieces = Object.keys(capabilityTable).indexOf(here.runtime) % 3 === turn ? 400 : 20
        const { fetch } = await clientOf(await plain())
        const piece = pattern(250_000)
        const reader = (await echo(fetch, streamOf(...Array(pieces).fill(piece)))).body.getReader()
        let length = 0
        let wrong = 0
        for (let { value } = await reader.read(); value; { value } = await reader.read()) {
          wrong += differences(value, piece, length % piece.length)
          length += value.length
        }
        expect({ length, wrong }).toEqual({ length: pieces * piece.length, wrong: 0 })
      },
      LONG,
    )

    if (!limited) return

    test(
      'makes 1,000 requests at once under a limit of 10 streams',
      async () => {
        let dialled = 0
        const trace = ({ type, reused }) => type === 'connection' && !reused && dialled++
        const { fetch } = await clientOf(await limited(), { trace })
        const numbers = Array.from({ length: 1000 }, (_, index) => `${index}`)
        expect(await Promise.all(numbers.map(async (number) => (await echo(fetch, number)).text()))).toEqual(numbers)
        // There is one, unless the machine stalls for half a second.
        expect(dialled).toBeLessThan(5)
      },
      LONG,
    )

    test('sends through a window of 1 byte', async () => {
      const { fetch } = await clientOf(await narrow())
      // After the first, the server's settings hold from the start.
      for (const body of [pattern(1), pattern(300)]) {
        expectSameBytes(new Uint8Array(await (await echo(fetch, body)).arrayBuffer()), body)
      }
    })
  })
}

function differences(chunk, piece, start) {
  let count = 0
  for (let index = 0, at = start; index < chunk.length; index++) {
    if (chunk[index] !== piece[at]) count++
    if (++at === piece.length) at = 0
  }
  return count
}

describe('HTTP/2 against nghttpd', () => {
  test('reads padding and trailers, and does without a table', async () => {
    const { fetch } = await clientOf(await nghttpd('--padding=200', '--trailer=x-sum: 42', '--header-table-size=0'))
    for (const body of ['first', 'second']) {
      const response = await echo(fetch, body)
      expect([await response.text(), response.trailers.get('x-sum')]).toEqual([body, '42'])
    }
  })
})

describe('HTTP/2 against nginx', () => {
  test('fetches more responses than it has streams before it reads any, and trims a header', async () => {
    const { fetch } = await clientOf(await nginx('http2_max_concurrent_streams 4; add_header X "a; ";'))
    // Each is larger than a stream's window, so none can end unread.
    const responses = await Promise.all(Array.from({ length: 6 }, () => echo(fetch, pattern(300_000))))
    for (const response of responses) {
      expect([response.headers.get('x'), (await response.arrayBuffer()).byteLength]).toEqual(['a;', 300_000])
    }
  })

  test(
    'loses no POST, and runs none twice, while it reloads under load',
    async () => {
      const server = await nginx('http2_max_concurrent_streams 10; keepalive_requests 100000;')
      const { fetch } = await clientOf(server)
      let count = 0
      let reloading = true
      async function load() {
        while (reloading) {
          const number = `${count++}`
          expect(await (await echo(fetch, count % 2 ? number : streamOf(number), `/${number}`)).text()).toBe(number)
        }
      }
      const workers = async () => new Set((await server.seen()).map(({ worker }) => worker)).size
      async function reload() {
        for (let generation = 1; generation <= 4 && reloading; generation++) {
          while (reloading && (await workers()) < generation) await sleep(20)
          if (generation < 4) await server.reload()
        }
      }
      const stop = () => {
        reloading = false
      }
      await Promise.all([reload(), ...Array.from({ length: 30 }, load)].map((work) => work.finally(stop)))
      const urls = (await server.seen()).map(({ url }) => url)
      expect([urls.length, new Set(urls).size, await workers()]).toEqual([count, count, 4])
    },
    LONG,
  )
})
