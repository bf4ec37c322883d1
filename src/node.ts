export { keyLogFile } from './transports/key-log-file.ts'
export { nodeTransport } from './transports/node.ts'
export { systemRoots } from './transports/system-roots.ts'
