// What the launchers of Chromium and Firefox share.
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { root } from './bundle.ts'

/** Where each browser may be: a variable that names it, programs on PATH, other places, and Debian's package. */
const BROWSERS = {
  chromium: {
    variable: 'CHROMIUM_PATH',
    programs: ['chromium', 'chromium-browser', 'google-chrome-stable', 'google-chrome'],
    places: [],
    debian: 'chromium',
  },
  firefox: {
    variable: 'FIREFOX_PATH',
    programs: ['firefox-esr', 'firefox'],
    places: ['/Applications/Firefox.app/Contents/MacOS/firefox'],
    debian: 'firefox-esr',
  },
}

/** The path of a browser. It installs nothing, because tests that run side by side would fight over apt's locks. */
export async function browserPath(name) {
  const path = await find(name)
  if (path) return path
  throw new Error(`${name} was not found. Install it, and put it on PATH or name it in ${BROWSERS[name].variable}.`)
}

/** Installs the browsers that are missing: Debian's packages where that is possible, or else Playwright's builds. */
export async function installBrowsers(names) {
  const missing = []
  for (const name of names) if (!(await find(name))) missing.push(name)
  if (missing.length === 0) return
  console.error(`Installing ${missing.join(' and ')}.`)
  if (!installWithApt(missing.map((name) => BROWSERS[name].debian))) {
    succeeds(process.execPath, join(root, 'node_modules/playwright-core/cli.js'), 'install', ...missing)
  }
  for (const name of missing) await browserPath(name)
}

async function find(name) {
  const { variable, programs, places } = BROWSERS[name]
  const known = process.env[variable] || onPath(programs) || places.find(existsSync)
  return known ?? [(await import('playwright-core'))[name].executablePath()].find(existsSync)
}

function installWithApt(packages) {
  // Ubuntu's packages of browsers are only pointers to snaps.
  if (process.getuid?.() !== 0 || !onPath(['apt-get']) || existsSync('/etc/lsb-release')) return false
  const apt = (...args) => succeeds('apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300', ...args)
  return apt('update') && apt('install', '-y', '--no-install-recommends', ...packages)
}

/** The first of these programs that is on PATH. */
export function onPath(programs) {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean)
  return programs.flatMap((program) => folders.map((folder) => join(folder, program))).find(existsSync)
}

function succeeds(command, ...args) {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' }
  return spawnSync(command, args, { stdio: ['ignore', 'ignore', 2], env }).status === 0
}

/** A bridge through which a page of `origin` reaches the suite's peers. */
export async function bridgeFor(origin) {
  const { serveBridge } = await import('../../src/bridge-server.ts')
  return serveBridge({ allow: ['127.0.0.1:*', 'localhost:*', '[::1]:*'], origins: [origin], maxStreams: 4096 })
}
