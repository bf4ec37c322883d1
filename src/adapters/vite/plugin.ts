// Cloudflare's Vite plugin resolves Node's modules before `resolve.alias` is asked, so an alias must be a plugin.

import { invalid } from '../../core/errors.ts'
import { namesOf, takeOptions } from '../../core/options.ts'
import { PageModules, SOCKET_MODULES } from './page-modules.ts'
import type { Config, Environment, EnvironmentOptions, Resolved, Resolver } from './vite-types.ts'

export interface AliasOptions {
  /**
   * Which of Node's modules to replace in code that is not for the browser. The default is `['tls']`. `useTransport`
   * needs `'net'` too, and gRPC all three. In a page, all three are always replaced.
   */
  modules?: readonly ('tls' | 'net' | 'http2')[] | undefined
}

/** As much of Vite's `Plugin` as is used, so that these types do not need Vite. */
interface Plugin {
  name: string
  enforce: 'pre'
  config: { order: 'post'; handler(config: object): void }
  configEnvironment: { order: 'post'; handler(name: string, config: object): object | undefined }
  resolveId: {
    order: 'pre'
    handler(id: string, importer: string | undefined, options: object): Promise<{ id: string } | null> | string | null
  }
  load(id: string): string | null
}

/**
 * A Vite plugin that points `tls` and `node:tls` at `anywire/compat/tls`. If the project has `@jspm/core`, it also gives
 * code for the browser everything else that a driver expects of Node, so that the driver runs in a page.
 */
export function aliasPlugin(options: AliasOptions = {}): Plugin {
  const names = namesOf<AliasOptions>({ modules: true })
  const { modules = ['tls'] } = takeOptions(options, names, "options of anywire's Vite plugin")
  if (!Array.isArray(modules) || !modules.every((name) => SOCKET_MODULES.includes(name))) {
    throw invalid(`modules must be a list of some of ${SOCKET_MODULES.join(', ')}.`)
  }
  const targets = new Map(modules.flatMap((name) => [name, `node:${name}`].map((id) => [id, `anywire/compat/${name}`])))
  let page: PageModules | undefined

  function config(this: { meta?: { rolldownVersion?: string } } | undefined, given: Config): void {
    page = this?.meta?.rolldownVersion ? PageModules.find(given.root) : undefined
    page?.adoptAliases(given)
  }

  function configEnvironment(name: string, given: EnvironmentOptions): object | undefined {
    if (name === 'client') return page?.settings(given)
    // The development server asks no plugin about a module that is listed as built in.
    if (given.resolve?.builtins)
      given.resolve.builtins = given.resolve.builtins.filter((id) => !targets.has(String(id)))
    return undefined
  }

  function resolveId(
    this: Resolver & { environment: Environment },
    id: string,
    _importer: unknown,
    { scan }: { scan?: boolean },
  ): Resolved {
    const { name, mode, config } = this.environment
    if (name !== 'client') {
      const target = targets.get(id)
      // With no importer it is looked for from the project's root: a driver may not be able to see anywire.
      return target ? this.resolve(target) : null
    }
    // Vitest runs the client's code in Node, which has its own modules.
    if (config.dev.moduleRunnerTransform) return null
    if (page) return mode === 'build' ? page.resolveInBundle(this, id) : scan ? null : page.resolveInSource(this, id)
    if (!/^anywire\/compat\/(net|tls|http2|pg|postgres)$/.test(id)) return null
    throw invalid(`In a page, ${id} needs Vite 8 or later, and Node's other modules. Run: npm install @jspm/core`)
  }

  return {
    name: 'anywire:compat',
    enforce: 'pre',
    config: { order: 'post', handler: config },
    configEnvironment: { order: 'post', handler: configEnvironment },
    resolveId: { order: 'pre', handler: resolveId },
    load: (id) => page?.load(id) ?? null,
  }
}
