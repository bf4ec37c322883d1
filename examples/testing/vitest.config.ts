import { join } from 'node:path'
import { cloudflareTest } from '@cloudflare/vitest-pool-workers'
import { defineConfig } from 'vitest/config'

// Otherwise miniflare downloads sample values for `request.cf`, which these tests do not need.
process.env.CLOUDFLARE_CF_FETCH_ENABLED = 'false'

const source = join(import.meta.dirname, '../../src')

export default defineConfig({
  plugins: [cloudflareTest({ wrangler: { configPath: './wrangler.jsonc' } })],
  // This points "anywire" at the repository's source. A project that has installed anywire leaves it out.
  resolve: {
    alias: [
      { find: /^anywire$/, replacement: join(source, 'index.ts') },
      { find: /^anywire\/(\w+)$/, replacement: join(source, '$1.ts') },
    ],
  },
})
