// The portable suite in headless Firefox. Playwright cannot drive a stock Firefox, so the page starts the suite itself.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { listenOnLoopback, scratchFolder } from '../peers/loopback.ts'
import { bridgeFor, browserPath } from './browsers.ts'
import { browserConditions } from './chromium.ts'

const START_TIMEOUT = 120_000

/** All that Firefox would do on the network by itself. */
const SWITCHED_OFF = [
  'app.normandy.enabled',
  'app.shield.optoutstudies.enabled',
  'app.update.auto',
  'browser.aboutwelcome.enabled',
  'browser.discovery.enabled',
  'browser.ml.enable',
  'browser.newtab.preload',
  'browser.newtabpage.activity-stream.feeds.system.topsites',
  'browser.newtabpage.activity-stream.feeds.system.topstories',
  'browser.newtabpage.activity-stream.showSponsoredTopSites',
  'browser.newtabpage.activity-stream.telemetry',
  'browser.newtabpage.enabled',
  'browser.preonboarding.enabled',
  'browser.region.update.enabled',
  'browser.safebrowsing.blockedURIs.enabled',
  'browser.safebrowsing.downloads.enabled',
  'browser.safebrowsing.malware.enabled',
  'browser.safebrowsing.phishing.enabled',
  'browser.search.suggest.enabled',
  'browser.search.update',
  'browser.topsites.contile.enabled',
  'browser.translations.enable',
  'browser.urlbar.quicksuggest.enabled',
  'datareporting.healthreport.uploadEnabled',
  'datareporting.policy.dataSubmissionEnabled',
  'datareporting.usage.uploadEnabled',
  'dom.push.connection.enabled',
  'extensions.blocklist.enabled',
  'extensions.getAddons.cache.enabled',
  'extensions.systemAddon.update.enabled',
  'extensions.update.enabled',
  'identity.fxaccounts.enabled',
  'media.gmp-manager.updateEnabled',
  'network.captive-portal-service.enabled',
  'network.connectivity-service.enabled',
  'network.predictor.enabled',
  'network.prefetch-next',
  'network.proxy.allow_bypass',
  'network.proxy.failover_direct',
  'security.remote_settings.crlite_filters.enabled',
  'security.remote_settings.intermediates.enabled',
  'toolkit.telemetry.enabled',
  'toolkit.telemetry.unified',
]

const PREFERENCES = {
  ...Object.fromEntries(SWITCHED_OFF.map((name) => [name, false])),
  'app.update.disabledForTesting': true,
  'browser.region.network.url': '',
  'browser.safebrowsing.provider.mozilla.updateURL': '',
  'browser.startup.homepage_override.mstone': 'ignore',
  'network.dns.disabled': true,
  'network.dns.disablePrefetch': true,
  'network.http.speculative-parallel-limit': 0,
  'network.trr.mode': 5,
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
  'telemetry.fog.test.localhost_port': -1,
  // Tests make WebSockets fail on purpose, and keep the page busy.
  'network.websocket.delay-failed-reconnects': false,
  'dom.max_script_run_time': 0,
}

/** The first makes any connection beyond this machine fatal, and lets the preferences turn remote settings off. */
const ENVIRONMENT = { MOZ_DISABLE_NONLOCAL_CONNECTIONS: '1', MOZ_CRASHREPORTER_DISABLE: '1' }

const PAGE = `<!doctype html><title>anywire</title><script type="module">
  const post = (path, body) => fetch(path, { method: 'POST', body })
  console.log = (...parts) => post('/log', parts.join(' '))
  try {
    const settings = await (await fetch('/settings')).json()
    await (await import('/bundle.js')).default(settings)
    post('/end', '')
  } catch (error) {
    post('/end', error + '\\n' + error?.stack)
  }
</script>`

export const firefoxRuntime = { entry: 'test/launch/page-entry.ts', conditions: browserConditions, launch }

async function launch(path, settings) {
  const program = await browserPath('firefox')
  await using cleanup = new AsyncDisposableStack()
  const closing = (resource) => cleanup.adopt(resource, () => resource.close())
  const ended = Promise.withResolvers()
  const late = setTimeout(ended.resolve, START_TIMEOUT, 'it did not open the page').unref()
  const routes = {
    '/': () => ['text/html', PAGE],
    '/bundle.js': async () => ['text/javascript', await readFile(path)],
    '/settings'() {
      clearTimeout(late)
      return ['application/json', JSON.stringify({ ...settings, bridgeUrl: bridge.url })]
    },
    '/log': (line) => console.log(line),
    '/end': ended.resolve,
  }
  const server = createServer(async (request, response) => {
    if (!request.url.startsWith('/')) refuse(request)
    const [type = 'text/plain', body] = (await routes[request.url]?.(await text(request))) ?? []
    response.setHeader('content-type', `${type}; charset=utf-8`).end(body)
  })
  const { port } = closing(await listenOnLoopback(server.on('connect', refuse)))
  const origin = `http://127.0.0.1:${port}`
  const bridge = closing(await bridgeFor(origin))
  const profile = closing(await scratchFolder({ 'user.js': userJs(port) }))
  const firefox = closing(start(program, profile.path, origin))
  const complaint = await Promise.race([ended.promise, firefox.exited])
  if (complaint) throw new Error(`Firefox failed: ${complaint}`)
}

/** The page's server is also the proxy for every other host, so that whatever the preferences miss ends there. */
function userJs(port) {
  const proxy = { type: 1, http: '127.0.0.1', http_port: port, ssl: '127.0.0.1', ssl_port: port }
  return [
    ...Object.entries(PREFERENCES),
    ...Object.entries(proxy).map(([name, value]) => [`network.proxy.${name}`, value]),
  ]
    .map(([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`)
    .join('')
}

function refuse({ url, socket }) {
  console.log(`Firefox was kept from reaching ${url}. Find the preference that turns this off.`)
  socket.destroy()
}

function start(program, profile, url) {
  const env = { ...process.env, ...ENVIRONMENT, HOME: profile }
  const args = ['--headless', '--no-remote', '--profile', profile, url]
  const child = spawn(program, args, { env, stdio: ['ignore', 'ignore', 'pipe'] })
  const errors = text(child.stderr)
  const exited = once(child, 'close').then(
    async ([code, signal]) => `it exited with ${signal ?? code}. ${await errors}`,
  )
  async function close() {
    child.kill('SIGKILL')
    await exited
  }
  return { exited, close }
}
