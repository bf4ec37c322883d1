import { describe, expect, test } from '../harness.ts'
import { fuzz, targets } from './driver.ts'

describe('any input gives a value or an AnywireError, however it is chunked', () => {
  for (const target of targets) {
    test(
      target.name,
      async () => {
        // A target that refused even its valid inputs would pass without testing anything.
        expect(await fuzz(target, await target.seeds(), { seed: 1, numRuns: 40 })).toBeGreaterThan(0)
      },
      { timeout: 120_000, slow: target.slow },
    )
  }
})
