// Installs whatever the chosen tests need and this machine lacks: once, and before any of them starts.
import { installBrowsers } from './browsers.ts'
import { findNode20 } from './node20.ts'
import { installPackages } from './packages.ts'

export async function setup({ name, config }) {
  const everything = name !== 'main' || config.env.ANYWIRE_TESTS === 'all'
  await installBrowsers(everything ? ['chromium', 'firefox'] : ['chromium'])
  findNode20()
  if (everything) installPackages('test/interop')
}
