import { defineConfig } from 'vitest/config'
import { BaseSequencer } from 'vitest/node'

/** What `npm test` leaves to `npm run test:all`, beside the suite's tests that are marked as slow. */
const ONLY_IN_ALL = ['test/bun/**', 'test/node/suite-20.test.ts', 'test/browser/firefox*', '**/*.slow.test.ts']

/** The files that launch a whole suite or install tools are small, and would be left to run alone at the end. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) =>
      Number(/(suite(-\d+)?|servers|key-stores|toolchains|slow)\.test\.ts$/.test(moduleId))
    return (await super.sort(files)).sort((a, b) => isLong(b) - isLong(a))
  }
}

export default defineConfig(({ mode }) => {
  const project = (name, include, { exclude = [], setup = [] } = {}) => ({
    test: {
      name,
      include: [include],
      exclude: ['**/node_modules/**', ...exclude],
      globalSetup: ['test/launch/prepare.ts', ...setup],
      env: { ANYWIRE_TESTS: mode === 'all' || name !== 'main' ? 'all' : 'quick' },
      testTimeout: 60_000,
      hookTimeout: 60_000,
    },
  })
  return {
    test: {
      // Tests often wait for a server or a timer, so it takes four to keep two cores busy.
      maxWorkers: 4,
      sequence: { sequencer: LongestFirst },
      reporters: ['./test/launch/table-reporter.ts'],
      projects: [
        // test/suite is not run by vitest itself: each runtime's launcher runs it and reports here.
        project('main', 'test/{node,deno,bun,workers,browser}/**/*.test.ts', {
          exclude: mode === 'all' ? [] : ONLY_IN_ALL,
        }),
        project('interop', 'test/interop/**/*.test.ts'),
        project('package', 'test/package/**/*.test.ts', { setup: ['test/package/build.ts'] }),
      ],
    },
  }
})
