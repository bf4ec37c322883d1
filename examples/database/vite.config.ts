// The page needs this plugin, and the package @jspm/core, from which the plugin takes Node's other modules.
import anywire from 'anywire/compat/vite'
import { defineConfig } from 'vite'

export default defineConfig({ plugins: [anywire()] })
