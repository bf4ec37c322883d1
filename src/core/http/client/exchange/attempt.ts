import type { Settings } from '../options.ts'
import type { PreparedRequest } from '../request.ts'
import type { Route } from '../route.ts'
import type { Tracer } from '../tracer.ts'

/** One try at getting a request to its server. */
export interface Attempt {
  readonly route: Route
  readonly request: PreparedRequest
  readonly settings: Settings
  readonly tracer: Tracer | undefined
  /** Whether the request could be sent again if its connection were lost after it had set out. */
  readonly repeatable: boolean
  /** Whether an earlier try was lost with its connection. */
  readonly repeated: boolean
  /** Whether there was an earlier try of any kind. The request then goes ahead of those that wait for their first. */
  readonly resent: boolean
}
