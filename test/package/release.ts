// The releases, built from the repository's history.
import { execSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../launch/bundle.ts'

/** Every released commit, the latest first. */
export const RELEASES = ['fec7fbc', '0eaa3e6']

/** Checks a release out and builds it, with today's dependencies. */
export function buildRelease(commit = RELEASES[0]) {
  mkdirSync(join(root, '.cache'), { recursive: true })
  const path = mkdtempSync(join(root, '.cache/release-'))
  const archive = execSync(`git archive ${commit}`, { cwd: root, maxBuffer: 2 ** 28 })
  execSync('tar -x', { cwd: path, input: archive })
  execSync(`"${join(root, 'node_modules/.bin/vite')}" build --logLevel warn`, { cwd: path })
  return { path, close: () => rmSync(path, { recursive: true, force: true }) }
}
