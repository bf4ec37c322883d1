import { AnywireError } from '../../../core/errors.ts'
import { takeOptions } from '../../../core/options.ts'
import { workersTransport } from '../../workers/transport.ts'
import { REFUSAL_BASE, SUBPROTOCOL } from '../packets.ts'
import type { WebSocketLike } from '../websocket-channel.ts'
import { admit } from './admission.ts'
import { chooseSubprotocol } from './gate.ts'
import { Relay } from './relay.ts'
import { RELAY_OPTION_NAMES, type RelayOptions, relaySettings } from './relay-settings.ts'
import { Users } from './users.ts'

declare const WebSocketPair: new () => { 0: unknown; 1: WebSocketLike & { accept(): void } }

/** Users' limits are counted over all the requests of this isolate. */
const users = /* @__PURE__ */ new Users({ dropsAbandoned: true })

/**
 * Answers a Worker's request as a bridge does. A Worker is public, so it needs `secret`, `grant`, `token` or
 * `authorize`. Pass the handler's `context`, so that what a client wrote just before it left is still delivered.
 */
export async function acceptBridge(
  request: Request,
  options: RelayOptions,
  context?: { waitUntil(work: Promise<unknown>): void },
): Promise<Response> {
  const given = takeOptions(options, RELAY_OPTION_NAMES, 'acceptBridge options')
  const settings = { ...relaySettings(given, workersTransport), users }
  if (!settings.gate.authenticates) {
    const message = 'A bridge in a Worker needs secret, grant, token or authorize. Origin alone authenticates nobody.'
    throw new AnywireError('INVALID_ARGUMENT', message)
  }
  const { headers } = request
  if (request.method !== 'GET' || headers.get('upgrade')?.toLowerCase() !== 'websocket') {
    return new Response('This is a WebSocket bridge.\n', { status: 426, headers: { upgrade: 'websocket' } })
  }
  const address = headers.get('cf-connecting-ip') ?? undefined
  const verdict = await settings.gate.check({ url: new URL(request.url), headers, address })
  const { client, refusal } = admit(settings, verdict, address)
  const subprotocol = chooseSubprotocol(headers)
  if (refusal && subprotocol !== SUBPROTOCOL) {
    const { status, message } = refusal
    return new Response(message, { status, headers: status === 401 ? { 'www-authenticate': 'Bearer' } : {} })
  }
  const { 0: webSocket, 1: ours } = new WebSocketPair()
  ours.accept()
  // A page is not shown the HTTP status of a failed upgrade, so our own client is told in a close frame.
  if (refusal) ours.close(REFUSAL_BASE + refusal.status, refusal.message)
  else {
    const relay = new Relay(ours, subprotocol ? 2 : 1, settings, client)
    context?.waitUntil(relay.finished())
  }
  const init = { status: 101, webSocket, headers: subprotocol ? { 'sec-websocket-protocol': subprotocol } : {} }
  return new Response(null, init)
}
