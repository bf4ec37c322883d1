import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer, request } from 'node:http'
import nodemailer from 'nodemailer'
import { afterAll, expect, test } from 'vitest'
import { buildPage } from '../../scripts/web.ts'
import { serveInbox } from '../../src/cli/inbox/server.ts'
import { connect } from '../../src/index.ts'
import { send, sendAll } from '../../src/smtp.ts'
import { launchChromium } from '../launch/chromium.ts'
import { closing } from '../launch/closing.ts'
import { listenOnLoopback } from '../peers/loopback.ts'
import { openPage } from './workbench-page.ts'

const [browser, files] = await Promise.all([launchChromium(), buildPage()])
afterAll(() => browser.close())

const MARKUP = '<img src=x onerror=alert(1)>'
const IMAGE = '<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>'
const mail = (more?) => ({
  from: 'Shop <shop@example.com>',
  to: 'ada@example.org',
  subject: 'Hi',
  text: 'Hello',
  ...more,
})
const startInbox = () => closing(serveInbox({ port: 0, smtpPort: 0 }, files))

/** An inbox that has these messages, and its page. */
async function openInbox(messages = [], options = {}) {
  const server = await startInbox()
  if (messages.length > 0) await sendAll(messages.map(mail), server.smtpUrl)
  const page = await openPage(browser, server.url, options)
  const message = page.getByRole('article')
  return {
    ...server,
    page,
    message,
    frame: page.frameLocator('iframe'),
    press: (name) => page.getByRole('button', { name }).click(),
    shows: (subject) => message.getByRole('heading', { name: subject, exact: true }).waitFor(),
    tally: (text) => page.getByRole('status').getByText(text, { exact: true }).waitFor(),
    subjects: () => page.locator('.subject').allTextContents(),
    async view(name) {
      await page.getByRole('tab', { name }).click()
      return page.getByRole('tabpanel', { name }).innerText()
    },
  }
}

test('new mail appears by itself, in every view, and can be saved', async () => {
  const { page, message, frame, smtpUrl, inbox, press, shows, view } = await openInbox()
  expect(await page.locator('.placeholder').innerText()).toContain(smtpUrl)
  const bytes = Buffer.from([0, 255, 13, 10, 46])
  const subject = `Grüße ${MARKUP}`
  await nodemailer.createTransport(smtpUrl.replace('//', '//anyone:anything@')).sendMail(
    mail({
      subject,
      to: 'Ada <ADA@bücher.example>',
      bcc: 'archive@example.com',
      text: `Plain ${MARKUP}`,
      html: '<style>@media (max-width: 400px) { p { color: rgb(1, 2, 3) } }</style><p>Rich</p><img src="cid:logo%40shop">',
      headers: { 'X-Order': '1042' },
      attachments: [
        { filename: 'logo.svg', cid: 'logo@shop', content: IMAGE },
        { filename: '报告.bin', content: bytes },
      ],
    }),
  )
  await shows(subject)
  expect(await message.locator('header').innerText()).toMatch(/Shop <shop@example\.com>.*Bcc\s+archive@example\.com\n/s)
  await expect.poll(() => frame.locator('img').evaluate((image) => image.naturalWidth), { timeout: 30_000 }).toBe(7)
  const colour = () => frame.getByText('Rich').evaluate((node) => getComputedStyle(node).color)
  expect(await colour()).toBe('rgb(0, 0, 0)')
  await press('Phone')
  await expect.poll(colour, { timeout: 30_000 }).toBe('rgb(1, 2, 3)')

  expect(await view('Text')).toContain(`Plain ${MARKUP}`)
  expect(await view('Headers')).toMatch(/X-Order\s+1042/)
  expect(await view('Source')).toContain('Content-ID: <logo@shop>')
  expect(await view('Envelope')).toMatch(/RCPT TO\s+<ADA@.*<archive@example\.com>.*anyone, by PLAIN/s)
  expect(await page.locator('main img').count()).toBe(0)

  const saved = async (name) => {
    const [download] = await Promise.all([page.waitForEvent('download'), press(name)])
    return [download.suggestedFilename(), await readFile(await download.path())]
  }
  expect(await saved('报告.bin')).toEqual(['报告.bin', bytes])
  expect(await saved('Save .eml')).toEqual([
    expect.stringMatching(/^Grüße.*\.eml$/),
    Buffer.from(inbox.messages[0].raw),
  ])
})

test('mail runs no script, and loads nothing from outside until the reader asks', async () => {
  const requests = []
  let connections = 0
  const remote = createServer(({ url, headers }, response) => {
    requests.push([url, headers.referer])
    response.setHeader('content-type', 'image/svg+xml').end(IMAGE)
  }).on('connection', () => connections++)
  const url = `http://127.0.0.1:${(await closing(listenOnLoopback(remote))).port}`
  const html = `<LINK rel="preconnect" href="${url}"><link/rel="stylesheet" href="${url}/css"><base href="${url}/">
    <meta http-equiv="refresh" content="0; url=${url}/refresh"><style>@import '${url}/import';</style>
    <iframe src="${url}/frame"></iframe><object data="${url}/object"></object><video src="${url}/video"></video>
    <img src="${url}/image" onload="document.body.innerHTML = 'Ran'"><script>document.body.innerHTML = 'Ran'</script>
    <a href="javascript:fetch('${url}/script')" rel="opener">Script</a> <a href="${url}/link" ping="${url}/ping">Confirm</a>`
  const { page, frame, shows } = await openInbox([{ subject: 'Older', html }, { html }])
  await frame.getByText('Confirm').waitFor()
  await page.frames()[1].waitForLoadState('load')
  expect(connections).toBe(0)

  await page.getByLabel('Load remote images').check()
  await expect
    .poll(
      () =>
        frame
          .locator('img')
          .evaluate((image) => image.naturalWidth)
          .catch(() => 0),
      { timeout: 30_000 },
    )
    .toBe(7)
  await frame.getByText('Script').click()
  await frame.getByText('Confirm').click()
  await expect.poll(() => requests.length, { timeout: 30_000 }).toBeGreaterThan(1)
  await page.getByRole('option', { name: 'Older' }).click()
  await shows('Older')
  await frame.getByText('Confirm').waitFor()
  await page.frames()[1].waitForLoadState('load')
  expect(requests.filter(([path]) => path !== '/favicon.ico')).toEqual([
    ['/image', undefined],
    ['/link', undefined],
  ])
})

test('search, the keyboard and deleting work together, and a reload keeps the open message', async () => {
  const { page, inbox, press, shows, tally, subjects } = await openInbox([
    { subject: 'One', bcc: 'hidden@example.org' },
    { subject: 'Two', text: undefined, html: '<style>p{}</style><p>Your <b>Köln</b> ticket</p>' },
    { subject: 'Three', attachments: [{ filename: 'ticket.pdf', content: 'x' }] },
    { subject: 'Four' },
  ])
  page.on('dialog', (dialog) => dialog.accept())
  await shows('Four')
  await expect.poll(() => page.title(), { timeout: 30_000 }).toBe('(3) anywire inbox')
  await page.getByRole('listbox').press('ArrowDown')
  await shows('Three')
  await page.reload()
  await shows('Three')
  const search = page.getByRole('searchbox')
  for (const [words, found] of [
    ['HIDDEN@', ['One']],
    ['style', []],
    ['ticket köln', ['Two']],
    ['ticket', ['Three', 'Two']],
  ]) {
    await search.fill(words)
    await expect.poll(subjects, { timeout: 30_000 }).toEqual(found)
  }
  await press('Delete these')
  await tally('0 of 2 messages')
  await search.fill('')
  await shows('Four')
  await page.getByRole('listbox').press('Delete')
  await shows('One')
  expect(inbox.messages.map(({ subject }) => subject)).toEqual(['One'])
  await press('Delete all')
  await page.getByText('No mail yet').waitFor()
  expect(inbox.messages).toEqual([])
})

test('with 1,000 mails, a new one changes only two rows and leaves the open one alone', async () => {
  const orders = Array.from({ length: 1000 }, (_, index) => ({ subject: `Order ${index + 1}.` }))
  const { page, smtpUrl, shows, tally, subjects } = await openInbox(orders)
  await tally('1000 messages')
  await page.getByRole('listbox').press('End')
  await shows('Order 1.')
  await page.getByRole('listbox').press('ArrowUp')
  await shows('Order 2.')
  await page.getByRole('listbox').evaluate((list) => {
    globalThis.changedRows = 0
    const count = (changes) => (globalThis.changedRows += changes.length)
    new MutationObserver(count).observe(list, { childList: true })
  })
  await send(mail({ subject: 'Newest' }), smtpUrl)
  await tally('1000 messages; 1 older dropped')
  expect([await page.evaluate('changedRows'), (await subjects())[0]]).toEqual([2, 'Newest'])
  await shows('Order 2.')
  await page.getByRole('searchbox').fill('order 777.')
  await shows('Order 777.')
})

test('careless mail is kept with a warning, and a narrow screen shows the list or the message', async () => {
  const { page, message, smtpPort, press, shows } = await openInbox([], { viewport: { width: 340, height: 640 } })
  const socket = await closing(connect({ host: '127.0.0.1', port: smtpPort }))
  await socket.write(
    Buffer.from(`HELO me\nMAIL FROM: root\nRCPT TO: root\nDATA\nSubject: ${'cron'.repeat(40)}\n\nDone\n.\n`),
  )
  await page.getByRole('option', { name: 'problems' }).click()
  await shows('cron'.repeat(40))
  expect(await message.innerText()).toMatch(/Some servers would refuse.*ends in LF.*Done/s)
  expect([
    await page.evaluate('document.documentElement.scrollWidth'),
    await page.getByRole('listbox').isVisible(),
  ]).toEqual([340, false])
  await press('All mail')
  await page.getByRole('option').waitFor()
})

test('the page says when the inbox has stopped or been restarted, and when its token is missing', async () => {
  const { page, url, close } = await openInbox()
  await page.getByText('No mail yet').waitFor()
  await close()
  await page.getByRole('alert').getByText('The inbox has stopped').waitFor()
  const again = await closing(serveInbox({ port: Number(new URL(url).port), smtpPort: 0 }, files))
  await page.getByRole('alert').getByText('The inbox has been restarted').waitFor()
  await page.goto(new URL(url).origin)
  await page.getByText('The inbox is locked').waitFor()
  await page.goto(again.url)
  await page.getByText('No mail yet').waitFor()
})

test("mail needs the right Host, Origin and token, and a frame's key opens nothing else", async () => {
  const { url, smtpUrl, inbox } = await startInbox()
  await sendAll([mail({ html: '<p>One</p>' }), mail({ html: '<p>Two</p>' })], smtpUrl)
  const { origin, port, hash } = new URL(url)
  const right = { authorization: hash.replace('#token=', 'Bearer ') }
  const status = async (method, path, headers = {}) =>
    (await once(request(origin, { method, path, headers, agent: false }).end(), 'response'))[0].resume().statusCode
  for (const wrong of [{ authorization: '' }, { host: `other.example:${port}` }, { origin: 'null' }]) {
    for (const line of ['GET ', 'GET /1', 'GET /1/raw', 'GET /1/attachments/0', 'DELETE /1', 'DELETE ?upTo=2']) {
      const [method, path] = line.split(' ')
      expect(await status(method, `/inbox/messages${path}`, { ...right, ...wrong }), line).toBe(403)
    }
  }
  const { frames } = await (await fetch(`${origin}/inbox/messages/1`, { headers: right })).json()
  const paths = [frames.local, frames.local.replace('/1/', '/2/'), frames.local.replace('/local/', '/remote/')]
  expect(await Promise.all(paths.map((path) => status('GET', path)))).toEqual([200, 403, 403])
  // Mail that the page has not listed yet survives "Delete all".
  await status('DELETE', '/inbox/messages?upTo=1', right)
  expect(inbox.messages.map(({ id }) => id)).toEqual(['2'])
})
