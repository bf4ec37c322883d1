// The suite's entry point in runtimes that start as a process.
import process from 'node:process'
import { reportStray, run } from '../suite/harness.ts'

process.on('unhandledRejection', reportStray)
await run(JSON.parse(process.argv.at(-1)))
process.exit(0)

export default undefined
