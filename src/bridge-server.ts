export type { BridgeRequest } from './transports/bridge/gate.ts'
export { type BridgeServer, type ServeBridgeOptions, serveBridge } from './transports/bridge/node-server.ts'
