import { addRules } from './adapters/route/globals.ts'
import { type RouteRules, toMatcher } from './adapters/route/rules.ts'
import { createClient, fetch } from './http.ts'

export type { RouteOptions, RouteRules } from './adapters/route/rules.ts'

/**
 * Sends the global `fetch` and `WebSocket` through anywire for some origins, so that a library which takes no options
 * can use a private CA, a client certificate or a proxy. All other origins are left to the platform. It does no I/O, so
 * a Worker can call it at its top level. It returns a function that undoes it.
 *
 * ```ts
 * route({ 'https://api.internal:8443': { tls: { ca, identity } } })
 * ```
 */
export function route(rules: RouteRules): () => void {
  return addRules(toMatcher(rules, createClient), fetch)
}
