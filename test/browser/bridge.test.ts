import { afterAll, expect, onTestFinished, test, vi } from 'vitest'
import { start } from '../../examples/browser-mail/start.ts'
import { serveBridge } from '../../src/bridge-server.ts'
import { bundle } from '../launch/bundle.ts'
import { browserConditions, launchChromium, servePage } from '../launch/chromium.ts'
import { closing } from '../launch/closing.ts'
import { echo } from '../peers/tcp.ts'

const browser = await launchChromium()
afterAll(() => browser.close())

/** Opens the example in a browser profile of its own, and signs in. */
async function signIn(origin, user) {
  const page = await closing(browser.newPage())
  const webSockets = []
  page.on('websocket', (socket) => {
    const frames = []
    webSockets.push(frames)
    socket.on('framesent', ({ payload }) => frames.push(payload))
  })
  await page.goto(origin)
  const fill = (label, value) => page.getByLabel(label, { exact: true }).fill(String(value))
  const press = async (name) => {
    await page.getByRole('button', { name }).click()
    return page.getByRole('status').filter({ hasText: /\.$/ }).textContent()
  }
  await fill('User', user)
  await fill('Password', 'guessed')
  expect(await press('Sign in')).toMatch(/wrong/)
  await fill('Password', 'open sesame')
  expect(await press('Sign in')).toBe(`Signed in as ${user}.`)
  await fill('Mail password', 'correct horse')
  return { page, fill, press, webSockets }
}

const SENT = 'Sent to grace@example.org.'

test('the example page sends mail that the bridge cannot read, and shows a failure as text', async () => {
  const { origin, inboxes } = await closing(start())
  const { fill, press, webSockets } = await signIn(origin, 'ada')
  await fill('Subject', 'Grüße')
  await fill('Mail password', 'wrong')
  expect(await press('Send')).toMatch(/^SMTP_AUTH: /)
  expect(inboxes.ada.messages).toEqual([])
  await fill('Mail password', 'correct horse')
  expect(await press('Send')).toBe(SENT)

  const smtp = { username: 'ada', tls: { version: '1.3' } }
  expect(inboxes.ada.messages).toMatchObject([{ envelope: { to: ['grace@example.org'] }, smtp, subject: 'Grüße' }])
  expect(inboxes.ada.messages[0].text.trim()).toBe('It works.')
  const seenByBridge = Buffer.concat(webSockets.flat()).toString('latin1')
  expect(seenByBridge).toContain('STARTTLS')
  expect(seenByBridge).not.toMatch(/AUTH |MAIL FROM|It works|correct horse/)
})

test("the example's two users reach only their own servers, and nothing once they have signed out", async () => {
  const { origin, inboxes, bridge } = await closing(start())
  for (const [user, other] of [
    ['ada', 'grace'],
    ['grace', 'ada'],
  ]) {
    const { page, fill, press } = await signIn(origin, user)
    expect(await press('Send')).toBe(SENT)
    await fill("Mail server's port", inboxes[other].port)
    expect(await press('Send')).toMatch(/^BRIDGE_REFUSED: /)
    expect(await press('Sign out')).toBe('Signed out.')
    expect(await page.evaluate("fetch('/token', { method: 'POST' }).then(({ status }) => status)")).toBe(401)
  }
  for (const [user, inbox] of Object.entries(inboxes)) {
    expect(inbox.messages).toMatchObject([{ smtp: { username: user } }])
  }
  expect(bridge.stats()).toMatchObject({
    users: 0,
    sockets: { opened: 2 },
    webSockets: { closedBy: { disconnected: 2 } },
  })
})

test('the example page sends mail across an expiry', async () => {
  const { origin, inboxes, bridge } = await closing(start())
  const { press, webSockets } = await signIn(origin, 'ada')
  expect([await press('Send'), await press('Send'), webSockets.length]).toEqual([SENT, SENT, 1])
  // The backend and the bridge run in this process. The page's own clock is left alone.
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 600_000, shouldAdvanceTime: true })
  onTestFinished(() => vi.useRealTimers())
  expect([await press('Send'), webSockets.length, inboxes.ada.messages.length]).toEqual([SENT, 2, 3])
  expect(bridge.stats().sockets).toMatchObject({ opened: 3, refusedBy: { expired: 1 } })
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
