import { defineConfig } from 'vitest/config'
import { BaseSequencer } from 'vitest/node'

const limits = { testTimeout: 60_000, hookTimeout: 60_000 }

/** The files that launch a whole suite or install tools are small, and would be left to run alone at the end. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) => Number(/(suite(-\d+)?|servers|key-stores|toolchains)\.test\.ts$/.test(moduleId))
    return (await super.sort(files)).sort((a, b) => isLong(b) - isLong(a))
  }
}

export default defineConfig({
  test: {
    // Tests often wait for a server or a timer, so it takes four to keep two cores busy.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
    reporters: ['./test/launch/table-reporter.ts'],
    projects: [
      // test/suite is not run by vitest itself: each runtime's launcher runs it and reports here.
      { test: { name: 'main', include: ['test/{node,deno,bun,workers,browser}/**/*.test.ts'], ...limits } },
      { test: { name: 'interop', include: ['test/interop/**/*.test.ts'], ...limits } },
      {
        test: {
          name: 'package',
          include: ['test/package/**/*.test.ts'],
          globalSetup: 'test/package/build.ts',
          ...limits,
        },
      },
    ],
  },
})
