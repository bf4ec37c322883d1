import { expect, onTestFinished, test } from 'vitest'
import { serve } from '../../src/http.ts'
import { launchChromium } from '../launch/chromium.ts'
import { pki } from '../peers/certificates.ts'
import { app } from '../peers/hono-app.ts'

test('Chromium uses a Hono app that we serve over our TLS', async () => {
  const errors = []
  const { server: identity } = await pki()
  await using server = await serve({ port: 0, tls: { identity }, onError: (error) => errors.push(error) }, app.fetch)
  const browser = await launchChromium()
  onTestFinished(() => browser.close())
  // Chromium cannot be given a CA from here. It still runs the whole handshake.
  const page = await browser.newPage({ ignoreHTTPSErrors: true })
  const response = await page.goto(server.url)
  expect([await page.title(), (await response.securityDetails()).protocol]).toEqual(['Hono', 'TLS 1.3'])
  const results = await page.evaluate(async () => {
    const body = new FormData()
    body.append('file', new Blob([new Uint8Array(2_000_000)]), 'photo.jpg')
    const requests = [
      fetch('/login'),
      fetch('/upload', { method: 'POST', body }),
      fetch('/compressed'),
      fetch('/events'),
    ]
    return Promise.all(requests.map(async (request) => (await request).text()))
  })
  expect(results).toEqual([
    '{"a":"1","b":"2"}',
    '{"name":"photo.jpg","size":2000000}',
    'squeeze '.repeat(1000),
    'data: 0\n\ndata: 1\n\ndata: 2\n\n',
  ])
  expect(errors).toEqual([])
  await page.close()
})
