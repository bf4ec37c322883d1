import { expect, test } from 'vitest'
import { runSuite } from './run.ts'
import { everything } from './scope.ts'

/** Runs the portable suite in one runtime, and reports each of its tests as a vitest test. */
export async function reportSuite(runtime, options?) {
  for (const { name, status, detail } of await runSuite(runtime, { quick: !everything, ...options })) {
    test(name, { meta: { runtime } }, ({ skip }) => {
      if (status === 'skipped') skip(detail)
      expect(status, detail).toBe('passed')
    })
  }
}
