export { type AliasOptions, aliasPlugin as default } from './adapters/vite/plugin.ts'
