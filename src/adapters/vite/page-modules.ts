import { existsSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { join, resolve } from 'node:path'
import type { Alias, Config, EnvironmentOptions, Resolved, Resolver } from './vite-types.ts'

/** The modules that anywire itself replaces. */
export const SOCKET_MODULES: readonly string[] = ['tls', 'net', 'http2']

const FROM_OTHER_PLUGIN = /vite-plugin-node-polyfills|node-stdlib-browser|stream-browserify/

/** Fields of @jspm/core's modules that drivers stumble over, and the source text of what replaces them. */
const CORRECTIONS: Record<string, string> = {
  // Its methods throw "Illegal invocation" when postgres.js 3 calls them. The page has the real object.
  perf_hooks: '{ performance }',
  // It is an empty object, which pg takes for an active domain.
  process: '{ domain: null }',
}

/** Starts the id of a CommonJS module that stands for one of Node's. */
const WRAPPER = '\0anywire:node/'

/**
 * The development server bundles these ahead of time, together with the drivers. Otherwise a driver would get its own
 * copy of `anywire/compat/net`, which the page's `useTransport` does not reach.
 */
const SHARED_WITH_DRIVERS = [
  ...[...SOCKET_MODULES, 'pg', 'postgres'].map((name) => `anywire/compat/${name}`),
  'anywire/bridge',
  ...['buffer', 'events', 'stream'].map((name) => `@jspm/core/nodelibs/${name}`),
]

/** Node's modules and globals for code that runs in a page. Sockets are anywire's, and the rest is from `@jspm/core`. */
export class PageModules {
  readonly #root: string
  /** The folder of @jspm/core's modules for browsers. */
  readonly #folder: string
  #aliases: readonly Alias[] = []

  /** `undefined` if the project does not have @jspm/core. */
  static find(root = '.'): PageModules | undefined {
    try {
      const forNode = createRequire(resolve(root, 'index.html')).resolve('@jspm/core/nodelibs/buffer')
      return new PageModules(resolve(root), join(forNode, '../../browser'))
    } catch {
      return undefined
    }
  }

  private constructor(root: string, folder: string) {
    this.#root = root
    this.#folder = folder
  }

  /**
   * Notes the project's aliases, which win over our choices. The exception is a few that vite-plugin-node-polyfills adds:
   * its sockets are empty modules, and our sockets need newer streams and a fuller `process` than it has.
   */
  adoptAliases({ resolve }: Config): void {
    if (!resolve?.alias) return
    const { alias } = resolve
    const all = Array.isArray(alias)
      ? alias
      : Object.entries(alias).map(([find, replacement]) => ({ find, replacement }))
    const isUnusable = ({ find, replacement }: Alias): boolean =>
      /^(node:)?(tls|net|http2|stream|buffer|process)$/.test(String(find)) && FROM_OTHER_PLUGIN.test(replacement)
    resolve.alias = all.filter((each) => !isUnusable(each))
    this.#aliases = resolve.alias
  }

  /** What to add to the settings of Vite's client environment, for the build and for the development server. */
  settings({ build }: EnvironmentOptions): object {
    // The bundler imports these into each module that uses one, so the page's own globals stay as they are.
    const globals = {
      Buffer: [this.#fileOf('buffer'), 'Buffer'],
      process: ['node:process', 'default'],
      setImmediate: [this.#fileOf('timers'), 'setImmediate'],
      clearImmediate: [this.#fileOf('timers'), 'clearImmediate'],
    }
    const others = build?.rolldownOptions?.transform?.inject ?? {}
    for (const name of Object.keys(globals)) if (FROM_OTHER_PLUGIN.test(String(others[name]))) delete others[name]
    const inject = Object.fromEntries(Object.entries(globals).filter(([name]) => !(name in others)))
    const transform = { inject, define: { global: 'globalThis' } }
    const modules = this
    const plugin = {
      name: 'anywire:compat-dependencies',
      resolveId(this: Resolver, id: string): Resolved {
        return modules.resolveInBundle(this, id)
      },
      load: (id: string) => this.load(id),
    }
    return {
      build: { rolldownOptions: { transform } },
      optimizeDeps: { include: SHARED_WITH_DRIVERS, rolldownOptions: { transform, plugins: [plugin] } },
    }
  }

  /**
   * For the build, and for the dependencies that the development server bundles. Each module is wrapped in a CommonJS
   * one, because drivers expect `require('events')` to be the class and not a namespace that holds it.
   */
  resolveInBundle(resolver: Resolver, id: string): Resolved {
    const name = this.#nameOf(id)
    if (!name) return null
    return SOCKET_MODULES.includes(name) ? this.#fromRoot(resolver, `anywire/compat/${name}`) : `${WRAPPER}${name}.cjs`
  }

  /** For the project's own files in the development server, which go to the browser as ES modules. */
  resolveInSource(resolver: Resolver, id: string): Resolved {
    const name = this.#nameOf(id)
    if (!name) return null
    return this.#fromRoot(
      resolver,
      SOCKET_MODULES.includes(name) ? `anywire/compat/${name}` : `@jspm/core/nodelibs/${name}`,
    )
  }

  load(id: string): string | null {
    if (!id.startsWith(WRAPPER)) return null
    const name = id.slice(WRAPPER.length, -'.cjs'.length)
    const module = `require(${JSON.stringify(this.#fileOf(name))}).default`
    return `module.exports = ${name in CORRECTIONS ? `Object.assign(${module}, ${CORRECTIONS[name]})` : module}`
  }

  /** The name of the module of Node's that `id` imports, if it is ours to supply. */
  #nameOf(id: string): string | undefined {
    if (!isBuiltin(id)) return undefined
    const isAlias = ({ find }: Alias): boolean => (typeof find === 'string' ? find === id : find.test(id))
    const name = id.replace(/^node:/, '')
    return !this.#aliases.some(isAlias) && existsSync(this.#fileOf(name)) ? name : undefined
  }

  /** A driver may not be able to see these packages from where it is installed. */
  #fromRoot(resolver: Resolver, id: string): Resolved {
    return resolver.resolve(id, join(this.#root, 'index.html'))
  }

  /** Vite writes paths with forward slashes on every system. */
  #fileOf(name: string): string {
    return join(this.#folder, `${name}.js`).replaceAll('\\', '/')
  }
}
