export type { WebSocketLike } from './transports/bridge/channel.ts'
export { type BridgeTransport, bridge } from './transports/bridge/client.ts'
export type { BridgeOptions } from './transports/bridge/client-settings.ts'
