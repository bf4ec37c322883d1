// Drives the workbench's page as a person would.

import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { expect, onTestFinished } from 'vitest'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { scratchFolder } from '../peers/loopback.ts'

/** Opens a page. The test fails if the page throws, or breaks its own Content-Security-Policy. */
export async function openPage(browser, url, options = {}) {
  const page = await browser.newPage({ permissions: ['clipboard-read', 'clipboard-write'], ...options })
  const problems = []
  page.on('pageerror', (error) => problems.push(error.message))
  await page.exposeFunction('reportViolation', (directive) => problems.push(directive))
  await page.addInitScript(
    "if (window === top) addEventListener('securitypolicyviolation', (event) => reportViolation(event.violatedDirective))",
  )
  onTestFinished(async () => {
    await page.close()
    expect(problems).toEqual([])
  })
  await page.goto(url)
  return page
}

export async function openTab(browser, url, name, options = {}) {
  const page = await openPage(browser, url, options)
  await page.getByRole('tab', { name }).click()
  const panel = page.getByRole('tabpanel', { name })
  const button = (label) => panel.getByRole('button', { name: label, exact: true })
  const field = (label) => panel.getByLabel(label, { exact: true })
  const outcome = () => panel.locator('.outcome:not(.busy)').innerText()
  return {
    page,
    panel,
    button,
    field,
    outcome,
    card: (title) => panel.getByRole('region', { name: title }),
    open: (summary) => panel.locator('summary', { hasText: summary }).first().click(),
    async fill(values) {
      for (const [label, value] of Object.entries(values)) await field(label).fill(String(value))
    },
    /** Presses a button that starts a run, and gives the words that the run ends with. */
    async press(label) {
      await button(label).click()
      return outcome()
    },
    async copyCode() {
      await button('Copy').click()
      await button('Copied').waitFor()
      return page.evaluate('navigator.clipboard.readText()')
    },
  }
}

/** Runs a program unchanged, in a folder with these files where `anywire` is this checkout's source. */
export async function runCode(code, { files = {}, env = {} } = {}) {
  const entries = ['index', 'smtp', 'tls', 'http'].map((name) => [
    `${name}.js`,
    `export * from '${pathToFileURL(join(root, 'src', `${name}.ts`))}'`,
  ])
  const manifest = JSON.stringify({ name: 'anywire', type: 'module', exports: { '.': './index.js', './*': './*.js' } })
  const { path } = await closing(
    scratchFolder({ ...files, ...Object.fromEntries(entries), 'package.json': manifest, 'program.js': code }),
  )
  return (await promisify(execFile)(process.execPath, ['program.js'], { cwd: path, env })).stdout
}

export function upload(name, content, mimeType = 'application/octet-stream') {
  return { name, mimeType, buffer: Buffer.from(content) }
}
