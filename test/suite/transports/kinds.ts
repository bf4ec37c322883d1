// Every kind of transport and socket that the contract is run against.
import { bridge } from '../../../src/bridge.ts'
import { fromStreams, socketPair, toStreams } from '../../../src/index.ts'
import { proxy } from '../../../src/proxy.ts'
import { closing, here, peer } from '../harness.ts'
import { endsThrough } from './contract.ts'

async function throughProxy(scheme) {
  const { url } = await peer('proxies', 'start', scheme)
  const tls = scheme === 'https' ? { ca: (await peer('certificates', 'pki')).ca } : undefined
  return proxy(url, { transport: here.transport, tls })
}

export const transports = {
  "the runtime's usual transport": () => here.transport,
  bridge: async () => closing(bridge((await peer('bridge', 'startBridge')).url)),
  'HTTP proxy': () => throughProxy('http'),
  'HTTPS proxy': () => throughProxy('https'),
  'SOCKS5 proxy': () => throughProxy('socks5'),
}

/** Each gives a socket of its kind, and that socket's peer. */
export const pairs = {
  socketPair: () => socketPair().map(closing),
  'web streams': () => socketPair().map((socket) => closing(fromStreams(toStreams(socket)))),
  ...Object.fromEntries(
    Object.entries(transports).map(([name, make]) => [name, async () => endsThrough(await make())]),
  ),
}
