import { bundle, suiteSource } from './bundle.ts'
import { startControl } from './control.ts'
import { runtimes } from './runtimes.ts'

/** Runs the portable suite in one runtime and returns each test's result. */
export async function runSuite(runtime, { files, glob, pattern, quick, onResult } = {}) {
  const { entry, conditions, launch } = runtimes[runtime]
  const results = []
  const code = await bundle(suiteSource(entry, files, glob), conditions)
  const control = await startControl((result) => {
    results.push(result)
    onResult?.(result)
  })
  try {
    await launch(code.path, { runtime, controlUrl: control.url, pattern, quick })
    if ((await Promise.race([control.done, 'unfinished'])) === 'unfinished') {
      throw new Error(`${runtime} stopped early, after "${results.at(-1)?.name}"`)
    }
    return results
  } finally {
    control.close()
    await code.close()
  }
}
