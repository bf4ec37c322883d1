import { connect } from '../../../src/index.ts'
import { describe } from '../harness.ts'
import { connectContract, socketContract } from './contract.ts'
import { pairs, transports } from './kinds.ts'

for (const [name, open] of Object.entries(pairs))
  describe(`Socket contract > ${name}`, () => socketContract(open, undefined, /HTTPS|SOCKS/.test(name)))

for (const [name, make] of Object.entries(transports)) {
  describe(`Transport contract > ${name}`, () => connectContract(make, connect))
}
