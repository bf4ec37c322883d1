import { execFile } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { installPackages } from '../launch/packages.ts'
import { OFFLINE } from '../launch/worker-project.ts'
import { scratchFolder } from '../peers/loopback.ts'

const folder = join(root, 'examples/testing')

test("the example's tests pass under @cloudflare/vitest-pool-workers", { timeout: 300_000 }, async () => {
  installPackages('examples/testing')
  const home = (await closing(scratchFolder())).path
  const report = join(home, 'report.json')
  const flags = ['--reporter=default', '--reporter=json', `--outputFile.json=${report}`, '--testTimeout=60000']
  await promisify(execFile)(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...flags], {
    cwd: folder,
    env: { ...OFFLINE, PATH: process.env.PATH, HOME: home },
  })
  expect(JSON.parse(await readFile(report, 'utf8'))).toMatchObject({ success: true, numPassedTests: 3 })
})

test('the manual starts with those tests', async () => {
  const [, shown] = /^```\w+\n(.*?)^```/ms.exec(await readFile(join(root, 'docs/testing.md'), 'utf8'))
  expect(await readFile(join(folder, 'worker.test.ts'), 'utf8')).toBe(shown)
})
