// How to start each runtime. `launch` runs the bundled suite and settles when it has ended.
import { spawn } from 'node:child_process'
import { once } from 'node:events'

const asProcess =
  (command, ...args) =>
  async (path, settings) => {
    const child = spawn(command, [...args, path, JSON.stringify(settings)], { stdio: 'inherit' })
    const [code, signal] = await once(child, 'exit')
    if (code !== 0) throw new Error(`${settings.runtime} exited with ${signal ?? code}`)
  }

export const runtimes = {
  node24: { entry: 'test/launch/process-entry.ts', conditions: ['node'], launch: asProcess(process.execPath) },
}
