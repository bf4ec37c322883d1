import PostalMime from 'postal-mime'
import { afterAll, expect, test } from 'vitest'
import { start } from '../../examples/browser-mail/start.ts'
import { serveBridge } from '../../src/bridge-server.ts'
import { bundle } from '../launch/bundle.ts'
import { browserConditions, launchChromium, servePage } from '../launch/chromium.ts'
import { closing } from '../launch/closing.ts'
import { echo } from '../peers/tcp.ts'

const browser = await launchChromium()
afterAll(() => browser.close())

test('the example page sends mail that the bridge cannot read, and shows a failure as text', async () => {
  const { origin, inbox } = await closing(start())
  const page = await closing(browser.newPage())
  const frames = []
  page.on('websocket', (socket) => socket.on('framesent', ({ payload }) => frames.push(payload)))
  await page.goto(origin)
  const submit = async (password, outcome) => {
    await page.getByLabel('Password').fill(password)
    await page.getByRole('button', { name: 'Send' }).click()
    await page.getByRole('status').filter({ hasText: outcome }).waitFor()
  }
  await page.getByLabel('Subject').fill('Grüße')
  await submit('wrong', /^SMTP_AUTH: /)
  expect(inbox.messages()).toEqual([])
  await submit('correct horse', 'Sent to grace@example.org.')

  expect(inbox.messages()).toMatchObject([{ to: ['grace@example.org'], user: 'ada', secure: true }])
  expect(await PostalMime.parse(inbox.messages()[0].raw)).toMatchObject({ subject: 'Grüße', text: 'It works.\n' })
  const seenByBridge = Buffer.concat(frames).toString('latin1')
  expect(seenByBridge).toContain('STARTTLS')
  expect(seenByBridge).not.toMatch(/AUTH |MAIL FROM|It works|correct horse/)
})

test('a page gets through a loopback bridge only if it is in origins or has the token', async () => {
  const code = await closing(bundle("export { bridge } from 'anywire/bridge'", browserConditions))
  const { origin } = await closing(servePage(code.path))
  const { port } = await closing(echo())
  const page = await closing(browser.newPage())
  await page.goto(origin)
  const outcome = async (serverOptions, options = {}) => {
    const { url } = await closing(serveBridge({ allow: [`127.0.0.1:${port}`], ...serverOptions }))
    return page.evaluate(`import('/bundle.js')
      .then(({ bridge }) => bridge('${url}', ${JSON.stringify(options)}).connect({ host: '127.0.0.1', port: ${port} }))
      .then(() => 'open', (error) => error.code + ': ' + error.message)`)
  }
  expect(await outcome({})).toMatch(/^BRIDGE_REFUSED: .*origins/)
  expect(await outcome({ origins: ['https://app.test'] })).toMatch(/^BRIDGE_REFUSED: .*origins/)
  expect(await outcome({ token: 'secret' })).toMatch(/^BRIDGE_REFUSED: .*token/)
  expect(await outcome({ token: 'secret' }, { token: 'secret' })).toBe('open')
  expect(await outcome({ origins: [origin] })).toBe('open')
})
