// A user's project, with the packed package installed in it.
import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../launch/bundle.ts'
import { scratchFolder } from '../peers/loopback.ts'

export const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
export const entries = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => path.replace('.', 'anywire'))

const offline = {
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  NO_COLOR: '1',
}

export async function run(command, args, cwd, variables = {}) {
  const running = promisify(execFile)(command, args, { cwd, env: { ...process.env, ...offline, ...variables } })
  const { stdout, stderr } = await running.catch((error) =>
    Promise.reject(new Error(`${error.message}\n${error.stdout}`)),
  )
  return stdout + stderr
}

/** A folder with `files`, the tarball and these other packages. `log` is what npm printed. */
export async function install(files, packages = []) {
  const { path, close } = await scratchFolder({ 'package.json': '{ "type": "module", "private": true }', ...files })
  const tarball = join(path, `anywire-${manifest.version}.tgz`)
  await run('npm', ['pack', '--ignore-scripts', '--pack-destination', path], root)
  const log = await run(
    'npm',
    ['install', '--prefer-offline', '--no-audit', '--loglevel', 'notice', tarball, ...packages],
    path,
  )
  return {
    path,
    close,
    tarball,
    log,
    run: (command, args, cwd = path, variables?) => run(command, args, cwd, variables),
  }
}
