// Runs the manual's check of a customer's host. It only looks up names that need no network, and connects to nothing.
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'

const page = await readFile(join(root, 'docs/mail-service.md'), 'utf8')
const contents = page.split(/^```\w*$/m).find((block) => block.includes('function publicServer'))
const stdin = { contents, loader: 'ts', resolveDir: root }
const { outputFiles } = await build({ stdin, bundle: true, format: 'esm', platform: 'node', write: false })
const { publicServer } = await import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`)

test.each(['localhost', '127.0.0.2', '0.0.0.0', '10.0.0.5', '192.168.1.1', '::1', 'fd00::1', '::ffff:10.0.0.5'])(
  '%s is refused',
  (host) => expect(publicServer(host, 587)).rejects.toThrow('not public'),
)

test('a public address is given back to be dialled, but only with a mail port', async () => {
  const host = '11.0.0.1'
  expect(await publicServer(host, 587)).toEqual({ host, port: 587, address: host })
  await expect(publicServer(host, 6379)).rejects.toThrow('not a mail port')
})
