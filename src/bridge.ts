export { type BridgeTransport, bridge } from './transports/bridge/client/bridge-client.ts'
export type { BridgeOptions } from './transports/bridge/client/settings.ts'
export type { WebSocketLike } from './transports/bridge/websocket-channel.ts'
