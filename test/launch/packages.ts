// Three folders have npm packages: the root, test/interop and bench. `npm ci` installs the first, and the commands that
// need the others install them.
import { execSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { mkdir, symlink } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { root } from './bundle.ts'

const SEARCHED = ['.', 'test/interop'].map((folder) => join(root, folder, 'node_modules'))

/** Runs `npm ci` in `folder`, unless what is there came from today's lockfile. */
export function installPackages(folder) {
  const lock = readFileSync(join(root, folder, 'package-lock.json'), 'utf8')
  const copy = join(root, folder, 'node_modules/.installed-from.json')
  if (existsSync(copy) && readFileSync(copy, 'utf8') === lock) return
  console.error(`Installing the packages of ${folder}.`)
  execSync('npm ci --no-audit --no-fund --loglevel error', { cwd: join(root, folder), stdio: ['ignore', 2, 2] })
  writeFileSync(copy, lock)
}

/** The path of a program that the root or the interop tests have installed. */
export function tool(name) {
  const path = SEARCHED.map((modules) => join(modules, '.bin', name)).find(existsSync)
  if (!path) throw new Error(`${name} is not installed. Run "npm ci" in the root and in test/interop.`)
  return path
}

/** Lets a scratch project import every package of the root and of the interop tests. */
export async function linkPackages(project) {
  const links = new Map(SEARCHED.filter(existsSync).flatMap(packagesIn))
  for (const [name, target] of links) {
    const link = join(project, 'node_modules', name)
    await mkdir(dirname(link), { recursive: true })
    await symlink(target, link)
  }
}

function packagesIn(modules) {
  return readdirSync(modules)
    .filter((name) => !name.startsWith('.'))
    .flatMap((name) => (name[0] === '@' ? readdirSync(join(modules, name)).map((own) => `${name}/${own}`) : name))
    .map((name) => [name, join(modules, name)])
}
