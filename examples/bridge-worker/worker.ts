import { acceptBridge } from 'anywire/workers'

interface Env {
  /** A secret: `wrangler secret put BRIDGE_TOKEN`. */
  BRIDGE_TOKEN: string
  ALLOW: string[]
  ORIGINS: string[]
}

export default {
  fetch(request: Request, env: Env, context: { waitUntil(work: Promise<unknown>): void }): Promise<Response> {
    return acceptBridge(request, { allow: env.ALLOW, origins: env.ORIGINS, token: env.BRIDGE_TOKEN }, context)
  },
}
