// As much of Vite's types as the plugin uses, so that anywire's types do not need Vite.

export interface Alias {
  find: string | RegExp
  replacement: string
}

export interface Config {
  root?: string
  resolve?: { alias?: Alias[] | Record<string, string> }
}

interface BundlerOptions {
  rolldownOptions?: { transform?: { inject?: Record<string, unknown> } }
}

export interface EnvironmentOptions {
  resolve?: { builtins?: (string | RegExp)[] }
  build?: BundlerOptions
}

export interface Environment {
  name: string
  mode: string
  config: { dev: { moduleRunnerTransform?: boolean } }
}

export interface Resolver {
  resolve(id: string, importer?: string): Promise<{ id: string } | null>
}

export type Resolved = Promise<{ id: string } | null> | string | null
