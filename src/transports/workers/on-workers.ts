/** Whether this is Cloudflare Workers. Frameworks such as OpenNext bundle under the `node` condition, and then run there. */
export function isOnWorkers(): boolean {
  return globalThis.navigator?.userAgent === 'Cloudflare-Workers'
}

/** On Workers: whether start-up is over and a request is running. The clock stands at 0 until then. */
export function isInRequest(): boolean {
  return Date.now() > 0
}
