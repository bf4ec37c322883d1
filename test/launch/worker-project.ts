// A Worker project as a user would have it, with anywire's source in place of the package, built by wrangler itself.

import { execFile } from 'node:child_process'
import { mkdir, readFile, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { scratchFolder } from '../peers/loopback.ts'
import { root } from './bundle.ts'
import { startWorker } from './miniflare.ts'
import { linkPackages } from './packages.ts'

/** Later than workerd knows, Cloudflare's tools would ask npm for a newer release. */
const COMPATIBILITY_DATE = '2026-09-01'

/** Keeps Cloudflare's tools from sending metrics, checking for updates (the banner does) and downloading `request.cf`. */
export const OFFLINE = {
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_SEND_ERROR_REPORTS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
}

/**
 * A folder with `files`, of which worker.ts is the Worker, and a wrangler.json with `config` added. With `built`, it has
 * dist rather than the source.
 */
export async function createProject(files, config = {}, { built = false } = {}) {
  const defaults = {
    name: 'test',
    main: 'worker.ts',
    compatibility_date: COMPATIBILITY_DATE,
    compatibility_flags: ['nodejs_compat'],
  }
  const wrangler = JSON.stringify({ ...defaults, ...config })
  const project = await scratchFolder({ 'package.json': '{ "type": "module" }', 'wrangler.json': wrangler, ...files })
  const modules = join(project.path, 'node_modules')
  await mkdir(join(modules, 'anywire'), { recursive: true })
  await linkPackages(project.path)
  const { exports } = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'))
  const manifest = JSON.stringify({ name: 'anywire', type: 'module', exports })
  const [folder, suffix] = built ? ['dist', 'js'] : ['src', 'ts']
  const entries = manifest.replace(/dist\/([\w-]+)\.js/g, `${folder}/$1.${suffix}`)
  await writeFile(join(modules, 'anywire/package.json'), entries)
  await symlink(join(root, folder), join(modules, 'anywire', folder))
  const env = { ...OFFLINE, PATH: process.env.PATH, HOME: project.path }
  return { ...project, env }
}

/** Bundles such a project as `wrangler deploy` does. `start` runs the result in workerd, with miniflare's options. */
export async function buildProject(files, config = {}, options = {}) {
  const { path, env, close } = await createProject(files, config, options)
  const args = [join(root, 'node_modules/wrangler/bin/wrangler.js'), 'deploy', '--dry-run', '--outdir', 'out']
  await promisify(execFile)(process.execPath, args, { cwd: path, env }).catch(async (error) => {
    await close()
    throw error
  })
  const compatibility = { compatibilityDate: COMPATIBILITY_DATE, compatibilityFlags: ['nodejs_compat'] }
  const script = join(path, 'out/worker.js')
  return { script, close, start: (more = {}) => startWorker(script, { ...compatibility, ...more }) }
}

export async function startProject(files, config = {}, options = {}) {
  const { start, close } = await buildProject(files, config)
  return start(options).finally(close)
}
