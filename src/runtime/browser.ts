import { AnywireError } from '../core/errors.ts'
import type { Runtime } from '../core/runtime/runtime.ts'

const NO_TCP = 'This runtime has no TCP of its own. Pass `transport: bridge(url)`, from "anywire/bridge".'

export const runtime: Runtime = {
  transport: { connect: () => Promise.reject(new AnywireError('UNSUPPORTED', NO_TCP)) },
}
