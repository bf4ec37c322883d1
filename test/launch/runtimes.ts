// How to start each runtime. `launch` runs the bundled suite and settles when it has ended.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { chromiumRuntime } from './chromium.ts'
import { firefoxRuntime } from './firefox.ts'
import { findNode20 } from './node20.ts'
import { tool } from './packages.ts'

/** Keeps Deno and Bun from calling home. */
const offline = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' }

function asProcess(conditions, commandLine) {
  async function launch(path, settings) {
    const [command, ...args] = commandLine()
    const options = { stdio: 'inherit', env: { ...process.env, ...offline } }
    const [code, signal] = await once(spawn(command, [...args, path, JSON.stringify(settings)], options), 'exit')
    if (code !== 0) throw new Error(`${settings.runtime} exited with ${signal ?? code}`)
  }
  return { entry: 'test/launch/process-entry.ts', conditions, launch }
}

async function inWorkerd(path, settings) {
  const { startWorker } = await import('./miniflare.ts')
  process.env.MINIFLARE_WORKERD_V8_FLAGS ??= '--expose-gc'
  const worker = await startWorker(path)
  try {
    const response = await worker.fetch('/', { method: 'POST', body: JSON.stringify(settings) })
    const complaint = (await response.text()).trim()
    if (complaint) throw new Error(`workerd failed: ${complaint}`)
  } finally {
    await worker.close()
  }
}

// Files are allowed for the sake of Unix sockets, and the environment for vitest's matchers.
const denoFlags = [
  '--v8-flags=--expose-gc',
  '--no-config',
  '--no-prompt',
  '--allow-net',
  '--allow-env',
  `--allow-read=${tmpdir()}`,
  `--allow-write=${tmpdir()}`,
]

export const runtimes = {
  // The flag gives the bridge's tests the WebSocket class that later versions have.
  node20: asProcess(['node'], () => [findNode20(), '--expose-gc', '--experimental-websocket']),
  // The cap makes a limit that fails to bound memory crash the run.
  node24: asProcess(['node'], () => [process.execPath, '--expose-gc', '--max-old-space-size=256']),
  deno: asProcess(['deno', 'node'], () => [tool('deno'), 'run', ...denoFlags]),
  bun: asProcess(['bun', 'node'], () => [tool('bun'), 'run', '--no-install']),
  workerd: { entry: 'test/launch/worker-entry.ts', conditions: ['workerd', 'worker', 'browser'], launch: inWorkerd },
  chromium: chromiumRuntime,
  firefox: firefoxRuntime,
}
