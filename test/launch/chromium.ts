// Chromium for the browser tests, and the portable suite in a page that reaches its peers through a bridge.
import { on } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { listenOnLoopback } from '../peers/loopback.ts'
import { bridgeFor, browserPath } from './browsers.ts'

/** Tests use loopback alone, so Chromium is kept from looking up any other name. */
const OFFLINE_FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
]

/** The package conditions under which a bundler builds for a page. */
export const browserConditions = ['browser']

/** Starts headless Chromium. */
export async function launchChromium(extraFlags = []) {
  const { chromium } = await import('playwright-core')
  return chromium.launch({ executablePath: await browserPath('chromium'), args: [...OFFLINE_FLAGS, ...extraFlags] })
}

/**
 * A page for measurements. Playwright has Chromium send it a copy of every WebSocket message of its own pages, in
 * base64, which takes longer than all that the page does with them.
 */
export async function unwatchedPage(browser) {
  const session = await browser.newBrowserCDPSession()
  const { targetId } = await session.send('Target.createTarget', { url: 'about:blank' })
  const { sessionId } = await session.send('Target.attachToTarget', { targetId })
  let lastId = 0
  async function send(method, params) {
    const id = ++lastId
    const replies = on(session, 'Target.receivedMessageFromTarget')
    await session.send('Target.sendMessageToTarget', { sessionId, message: JSON.stringify({ id, method, params }) })
    for await (const [{ message }] of replies) {
      const { id: answered, result, error = result?.exceptionDetails } = JSON.parse(message)
      if (answered === id && error) throw new Error(`${method} failed: ${JSON.stringify(error)}`)
      if (answered === id) return result
    }
  }
  return {
    send,
    goto: (url) => send('Page.navigate', { url }),
    evaluate: async (expression) =>
      (await send('Runtime.evaluate', { expression, awaitPromise: true, returnByValue: true })).result.value,
  }
}

export const chromiumRuntime = { entry: 'test/launch/page-entry.ts', conditions: browserConditions, launch }

/** Serves an empty page on loopback, with the bundle at `path` as /bundle.js. */
export async function servePage(path) {
  const script = await readFile(path)
  const server = await listenOnLoopback(
    createServer((request, response) => {
      if (request.url === '/bundle.js') response.setHeader('content-type', 'text/javascript; charset=utf-8').end(script)
      else response.setHeader('content-type', 'text/html').end('<!doctype html><title>anywire</title>')
    }),
  )
  return { origin: `http://127.0.0.1:${server.port}`, close: server.close }
}

async function launch(path, settings) {
  await using cleanup = new AsyncDisposableStack()
  const closing = (resource) => cleanup.adopt(resource, () => resource.close())
  const { origin } = closing(await servePage(path))
  const bridge = closing(await bridgeFor(origin))
  const browser = closing(await launchChromium(['--js-flags=--expose-gc']))
  const page = await (settings.measuring ? unwatchedPage(browser) : browser.newPage())
  // The browser's own notes on failed requests have no arguments. What the tests print has.
  page.on?.('console', (message) => message.args().length > 0 && console.log(message.text()))
  await page.goto(origin)
  const given = JSON.stringify({ ...settings, bridgeUrl: bridge.url })
  await page.evaluate(`import('/bundle.js').then((suite) => suite.default(${given}))`)
}
