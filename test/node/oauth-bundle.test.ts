import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { workerConditions } from '../launch/miniflare.ts'

/** How many bytes the adapters add to a Worker that uses these exports of anywire/smtp. */
async function bytesOfAdapters(names) {
  const stdin = { contents: `export { ${names} } from './src/smtp.ts'`, resolveDir: root }
  const options = {
    bundle: true,
    minify: true,
    format: 'esm',
    conditions: workerConditions,
    external: ['cloudflare:*'],
  }
  const { metafile } = await build({ stdin, ...options, metafile: true, write: false })
  const [{ inputs }] = Object.values(metafile.outputs)
  const adapters = Object.entries(inputs).filter(([file]) => file.includes('src/adapters/'))
  return adapters.reduce((sum, [, { bytesInOutput }]) => sum + bytesInOutput, 0)
}

test('oauthToken adds nothing to a bundle that does not use it', async () => {
  expect(await bytesOfAdapters('send, createPool, verify')).toBe(0)
  expect(await bytesOfAdapters('send, oauthToken')).toBeGreaterThan(1000)
})
