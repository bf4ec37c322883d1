import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createClient } from '../../src/http.ts'
import { launchChromium } from '../launch/chromium.ts'
import { closing } from '../launch/closing.ts'
import { pki } from '../peers/certificates.ts'
import { scratchFolder } from '../peers/loopback.ts'
import * as untidyHttp2 from '../peers/untidy-http2.ts'
import { serve, table } from '../peers/untidy-responses.ts'

const REFUSED = null
const OK = 'HTTP/1.1 200 OK\r\n'

/** Their bodies are not "hello", or their fate is the size limit's, so the shared table has no verdict for them. */
const MORE = Object.entries({
  'a length that is too short': `${OK}Content-Length: 2\r\n\r\nhello`,
  'a chunk size that takes the CR': `${OK}Transfer-Encoding: chunked\r\n\r\n6\r\nhello\r\n0\r\n\r\n`,
  'a 204 with a body': 'HTTP/1.1 204 X\r\nContent-Length: 5\r\n\r\nhello',
  'a 304 with a body': 'HTTP/1.1 304 X\r\nContent-Length: 5\r\n\r\nhello',
  'a head of 80 kB': `${OK}X: ${'a'.repeat(80_000)}\r\n\r\nhello`,
}).map(([name, text]) => ({ name, text }))

function viaCurl(url, ...flags) {
  const args = ['--disable', '--silent', '--noproxy', '*', '--compressed', ...flags, url]
  return new Promise((resolve) => execFile('curl', args, (error, body) => resolve(error ? REFUSED : body)))
}

async function viaChromium(origin, urls) {
  const page = await (await closing(launchChromium())).newPage({ ignoreHTTPSErrors: true })
  await page.goto(origin)
  return page.evaluate(async (urls) => {
    const bodies = []
    for (const url of urls)
      bodies.push(
        await fetch(url, { cache: 'no-store' })
          .then((response) => response.text())
          .catch(() => null),
      )
    return bodies
  }, urls)
}

/** What we read by default, and with `lenient`. */
async function viaUs(client, url) {
  const read = (lenient) =>
    client
      .fetch(url, { lenient })
      .then((response) => response.text())
      .catch(() => REFUSED)
  return [await read(false), await read(true)]
}

test('where curl and Chromium agree on an untidy response, so do we, unless it is cut', async () => {
  const rows = [...table(), ...MORE]
  const { port } = await closing(serve(rows.map(({ text }) => text)))
  const origin = `http://127.0.0.1:${port}`
  const urls = rows.map((_, index) => `${origin}/${index}`)
  const inChromium = await viaChromium(origin, urls)
  const client = await closing(createClient({ maxIdleConnections: 0 }))
  const agreements = { read: 0, refused: 0 }
  for (const [index, { name, verdict }] of rows.entries()) {
    const url = urls[index]
    const [curl, chromium] = [await viaCurl(url), inChromium[index]]
    const [byDefault, lenient] = await viaUs(client, url)
    if (byDefault !== REFUSED)
      expect.soft(lenient, `${name}: lenient changes nothing that is read anyway`).toBe(byDefault)
    if (verdict === 'cut') expect.soft(lenient, name).toBe(REFUSED)
    else if (curl === chromium) {
      expect.soft(lenient, name).toBe(curl)
      agreements[curl === REFUSED ? 'refused' : 'read']++
    } else if (lenient !== REFUSED)
      expect.soft([curl, chromium], `${name}: one of them reads it as we do`).toContain(lenient)
  }
  // Otherwise a curl or a browser that failed at everything would leave nothing to compare.
  expect(agreements.read).toBeGreaterThan(60)
  expect(agreements.refused).toBeGreaterThan(20)
}, 180_000)

test('over HTTP/2 we read what curl and Chromium both read, and refuse what both refuse', async () => {
  const { rows } = untidyHttp2
  const { ca } = await pki()
  const { path } = await closing(scratchFolder({ ca }))
  const { port } = await closing(untidyHttp2.serve())
  const origin = `https://127.0.0.1:${port}`
  const urls = rows.map((_, index) => `${origin}/${index}`)
  const inChromium = await viaChromium(origin, urls)
  const client = await closing(createClient({ http2: 'only', tls: { ca } }))
  const expected = { read: ['hello', 'hello'], lenient: [REFUSED, 'hello'], refused: [REFUSED, REFUSED] }
  for (const [index, { name, verdict }] of rows.entries()) {
    const others = [await viaCurl(urls[index], '--http2', '--cacert', join(path, 'ca')), inChromium[index]]
    const readers = others.filter((body) => body === 'hello').length
    if (readers === 2) expect.soft(verdict, `${name}: both read it`).toBe('read')
    // RFC 9113 §8.2.1 lets a client refuse only NUL, CR and LF, and our HTTP/1.1 client reads the others too.
    if (readers === 0 && name !== 'a control character in a value')
      expect.soft(verdict, `${name}: both refuse it`).toBe('refused')
    expect.soft(await viaUs(client, urls[index]), name).toEqual(expected[verdict])
  }
}, 180_000)
