// The client side of the `ws` package, as the target of a bundler's alias.
import { WebSocket } from './adapters/ws/web-socket.ts'

export type { WsEvent } from './adapters/ws/browser-style-emitter.ts'
export type { HandshakeRequest, HandshakeResponse } from './adapters/ws/dial.ts'
export type { ClientOptions } from './adapters/ws/options.ts'
export { createWebSocketStream } from './adapters/ws/stream.ts'
export { type SendOptions, WebSocketServer, WebSocketServer as Server } from './adapters/ws/web-socket.ts'
export { WebSocket }
export default WebSocket
