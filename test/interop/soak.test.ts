// The short form of `npm run soak`. It asserts how requests end, and leaves memory to the long one.
import { expect, test } from 'vitest'
import { hosts } from '../soak/hosts.ts'
import { soak } from '../soak/soak.ts'

for (const runtime of Object.keys(hosts)) {
  test(`on ${runtime}, requests end as they should, and no POST runs twice, through GOAWAYs, cuts and silent drops`, async () => {
    const { problems, posts, cuts, drops } = await soak(runtime, { requests: 1200, batchSize: 400 })
    expect(problems).toEqual([])
    expect(Math.min(cuts, drops)).toBeGreaterThan(0)
    expect(posts).toBeGreaterThan(300)
  }, 240_000)
}
