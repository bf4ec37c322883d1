import { invalid } from '../../core/errors.ts'

/** Returns a test for whether any of a list of recipients fits `to`. An address is compared without regard to case. */
export function recipientFilter(to: string | RegExp | undefined): (recipients: readonly string[]) => boolean {
  if (to === undefined) return () => true
  // Unlike `test`, `search` keeps no position between calls for a pattern that has the g flag.
  if (to instanceof RegExp) return (recipients) => recipients.some((address) => address.search(to) >= 0)
  if (typeof to !== 'string' || to === '') throw invalid('to must be one address, or a RegExp.')
  return (recipients) => recipients.some((address) => address.toLowerCase() === to.toLowerCase())
}
