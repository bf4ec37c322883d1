import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'

test('the Deno example talks TLS to node:tls, and ends', async () => {
  const script = join(root, 'examples/deno/start.ts')
  const { stdout } = await promisify(execFile)(process.execPath, [script], { timeout: 50_000 })
  expect(stdout).toMatch(/^TLS 1\.3, TLS_\w+, \w+, ALPN echo\/1\nThe server echoed: "Hello from Deno"\n$/)
})
