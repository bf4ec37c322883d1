import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

async function simulate(...words) {
  const { stdout } = await promisify(execFile)(process.execPath, [
    fileURLToPath(new URL('./simulation.ts', import.meta.url)),
    ...words,
  ])
  return JSON.parse(stdout)
}

test('in 5,000 stories, no mail is lost or doubled, and every send settles in time', { timeout: 240_000 }, async () => {
  const { failure, totals } = await simulate('5000')
  expect(failure).toBe(null)
  for (const fate of ['sent', 'no', 'unknown']) expect(totals[fate], fate).toBeGreaterThan(1000)
})

test('without any one rule of the delivery policy, some story fails', { timeout: 240_000 }, async () => {
  const findings = Object.entries(await simulate('500', 'break'))
  expect(findings.length).toBeGreaterThan(20)
  expect(findings.filter(([, failure]) => failure === null)).toEqual([])
})
