import * as tls from '../../../src/tls.ts'
import { closing, describe, here, peer } from '../harness.ts'
import { connectContract, socketContract } from './contract.ts'
import { pairs, transports } from './kinds.ts'

async function secure(open, engine?) {
  const { ca, server: identity } = await peer('certificates', 'pki')
  const [near, far] = await open()
  const ends = [tls.client(near, { host: 'localhost', ca, engine }), tls.server(far, { identity })]
  return (await Promise.all(ends)).map(closing)
}

for (const [name, open] of Object.entries(pairs)) {
  describe(`Socket contract > TLS over ${name}`, () =>
    socketContract(() => secure(open), undefined, /proxy|streams/.test(name)))
}

for (const [name, make] of Object.entries(transports)) {
  describe(`Transport contract > TLS over ${name}`, () => connectContract(make, tls.connect))
}

describe("Socket contract > the platform's TLS where it takes a private CA, or else the server's end of ours", () =>
  socketContract(
    async () =>
      here.can.platformOptions.includes('ca')
        ? secure(pairs.socketPair, 'platform')
        : (await secure(pairs.socketPair)).reverse(),
    () => here.can.platformEndsBothWays,
  ))
