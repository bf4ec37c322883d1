// Finds the oldest Node that the library supports. The test tools themselves need a newer one.
import { execFileSync, execSync } from 'node:child_process'
import { mkdirSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { root } from './bundle.ts'

const executable = process.platform === 'win32' ? 'node.exe' : 'node'

/** The path of a Node 20.19+: `ANYWIRE_NODE20`, or the first on PATH, or one installed from npm on first use. */
export function findNode20() {
  const named = process.env.ANYWIRE_NODE20
  if (named && !isNode20(named)) throw new Error(`ANYWIRE_NODE20 (${named}) is not Node 20.19 or a later 20.x`)
  const folders = (process.env.PATH ?? '').split(delimiter).filter((folder) => !folder.includes('node_modules'))
  return named || folders.map((folder) => join(folder, executable)).find(isNode20) || install()
}

function install() {
  const folder = join(root, 'node_modules/.cache/anywire/node20')
  const path = join(folder, 'node_modules/node/bin', executable)
  if (isNode20(path)) return path
  process.stderr.write(`No Node 20.19+ is on PATH. Installing the npm package node@20 into ${folder}\n`)
  mkdirSync(folder, { recursive: true })
  const manifest = { private: true, dependencies: { node: '^20.19.0' }, allowScripts: { node: true } }
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest))
  execSync('npm install --prefix . --no-audit --no-fund', { cwd: folder, stdio: 'inherit' })
  if (!isNode20(path)) throw new Error('Could not install Node 20. Set ANYWIRE_NODE20 to the path of one.')
  return path
}

function isNode20(path) {
  try {
    const version = execFileSync(path, ['--version'], { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] })
    return Number(/^v20\.(\d+)\./.exec(version)?.[1]) >= 19
  } catch {
    return false
  }
}
