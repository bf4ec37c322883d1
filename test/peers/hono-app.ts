// An ordinary Hono app, for other people's clients to reach through our server.
import { Hono } from 'hono'
import { compress } from 'hono/compress'
import { getCookie, setCookie } from 'hono/cookie'
import { streamSSE } from 'hono/streaming'

export const app = new Hono()
  .get('/', (c) => c.html('<!doctype html><title>Hono</title><p>Hello'))
  .get('/whoami', (c) =>
    c.json({ address: c.env.remoteAddress?.host, subject: c.env.tls?.peerCertificates[0]?.subject }),
  )
  .get('/login', (c) => {
    setCookie(c, 'a', '1')
    setCookie(c, 'b', '2')
    return c.redirect('/cookies')
  })
  .get('/cookies', (c) => c.json(getCookie(c)))
  .get('/compressed', compress(), (c) => c.text('squeeze '.repeat(1000)))
  .get('/events', (c) =>
    streamSSE(c, async (stream) => {
      for (const data of '012') await stream.writeSSE({ data }).then(() => stream.sleep(5))
    }),
  )
  .post('/upload', async (c) => {
    const { file } = await c.req.parseBody()
    return c.json({ name: file.name, size: file.size })
  })
  .put('/echo', (c) => c.body(c.req.raw.body))
