import { AnywireError, ignore, invalid } from '../../core/errors.ts'
import { type Takeover, upgradeOfferOf } from '../../core/http/server/upgrade-offer.ts'
import { withProperties } from '../../core/http/with-properties.ts'
import type { Socket } from '../../core/io/socket.ts'
import { namesOf, takeOptions } from '../../core/options.ts'
import { areValidProtocols } from '../../core/websocket/handshake-fields.ts'
import { resolveLimits, type WebSocketLimits } from '../../core/websocket/limits.ts'
import { answerHandshake } from '../../core/websocket/server-handshake.ts'
import type { Opening } from './opening.ts'
import { acceptedWebSocket, type WebSocket } from './web-socket.ts'

export interface UpgradeWebSocketOptions extends WebSocketLimits {
  /** The subprotocols that the server speaks, best first. The first that the client offers is chosen, or else none. */
  protocol?: string | readonly string[] | undefined
}

export interface WebSocketUpgrade {
  /** It opens once the handler has returned `response`. If that cannot happen, it fires `error` and `close`. */
  socket: WebSocket
  /** For the handler to return: a 101, or a 400 or 426 if the request is not a valid WebSocket handshake. */
  response: Response
}

const OPTION_NAMES = /* @__PURE__ */ namesOf<UpgradeWebSocketOptions>({
  protocol: true,
  maxMessageSize: true,
  maxBufferedAmount: true,
  pingInterval: true,
  sendTimeout: true,
  closeTimeout: true,
})

const DEFAULT_PING_INTERVAL = 30_000

/** Accepts a WebSocket in a handler of `serve`. Check the request's Origin header first if cookies can log it in. */
export function upgradeWebSocket(request: Request, options: UpgradeWebSocketOptions = {}): WebSocketUpgrade {
  const taken = takeOptions(options, OPTION_NAMES, 'upgradeWebSocket options')
  const limits = resolveLimits({ ...taken, pingInterval: taken.pingInterval ?? DEFAULT_PING_INTERVAL })
  if (!(request instanceof Request)) throw invalid('upgradeWebSocket needs the Request that the handler was given.')
  const offer = upgradeOfferOf(request)
  const seen = offer ?? { method: request.method, httpVersion: '1.1', fields: [...request.headers] }
  const { status, fields: headers, protocol, fault } = answerHandshake(seen, protocolsOf(taken))
  const url = request.url.replace(/#.*/, '')
  if (fault) {
    const establish = (): Promise<never> => Promise.reject(new AnywireError('WEBSOCKET_PROTOCOL', fault))
    const socket = acceptedWebSocket(url, { role: 'server', limits, establish })
    return { socket, response: new Response(`${fault}\n`, { status, headers }) }
  }
  if (!offer) {
    throw invalid("upgradeWebSocket needs the very Request that anywire's serve gave, before its handler has returned.")
  }
  if (offer.takeover) throw invalid('upgradeWebSocket has already been called for this request.')
  const { takeover, establish, onClosed } = handOver(protocol)
  offer.takeover = takeover
  const socket = acceptedWebSocket(url, { role: 'server', limits, shutdown: offer.shutdown, establish, onClosed })
  // No Response can be made with the status 101, and one in a browser would drop these headers.
  return { socket, response: withProperties(new Response(null), { status, ok: false, headers: new Headers(headers) }) }
}

function protocolsOf({ protocol = [] }: UpgradeWebSocketOptions): readonly string[] {
  const protocols = [protocol].flat()
  if (protocols.every((name) => typeof name === 'string') && areValidProtocols(protocols)) return protocols
  throw invalid('protocol must be a token, such as "chat.v2", or a list of distinct ones.')
}

/** Joins the server, which gives the socket and waits until it is done with, to the WebSocket that uses it. */
function handOver(protocol: string): { takeover: Takeover } & Required<Pick<Opening, 'establish' | 'onClosed'>> {
  let give: (socket: Socket) => void = ignore
  let cancel: (reason: unknown) => void = ignore
  let finish: (failure: unknown) => void = ignore
  const given = new Promise<Socket>((resolve, reject) => {
    give = resolve
    cancel = reject
  })
  const finished = new Promise<unknown>((resolve) => {
    finish = resolve
  })
  async function run(socket: Socket): Promise<void> {
    give(socket)
    const failure = await finished
    if (failure !== undefined) throw failure
  }
  return { takeover: { run, cancel }, establish: async () => ({ socket: await given, protocol }), onClosed: finish }
}
