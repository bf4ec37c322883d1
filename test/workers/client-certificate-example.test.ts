import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'

test('the client certificate example is recognised by node:tls, and ends', async () => {
  const script = join(root, 'examples/worker-client-certificate/start.ts')
  const { stdout } = await promisify(execFile)(process.execPath, [script], { timeout: 50_000 })
  expect(stdout).toMatch(/^TLS 1\.3, TLS_\w+\nThe server said: Hello, test client\n$/)
})
