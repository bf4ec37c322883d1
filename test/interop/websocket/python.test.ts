import { describe } from 'vitest'
import { reportSuite } from '../../launch/report.ts'
import { runtimes } from '../../launch/runtimes.ts'

for (const runtime of Object.keys(runtimes)) {
  describe(runtime, () => reportSuite(runtime, { glob: 'test/interop/websocket/portable.ts' }))
}
