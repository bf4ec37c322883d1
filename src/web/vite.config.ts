import { defineConfig } from 'vite'

/** The server serves one flat folder, and its Content-Security-Policy forbids inline scripts and styles. */
export default defineConfig({
  root: import.meta.dirname,
  build: {
    outDir: '../../dist/web',
    // The pages are served from loopback, where the size of a script costs little.
    chunkSizeWarningLimit: 700,
    emptyOutDir: true,
    assetsDir: '',
    assetsInlineLimit: 0,
    target: 'es2023',
    cssTarget: ['chrome123', 'firefox120', 'safari17.5'],
    modulePreload: false,
    rolldownOptions: { input: ['index.html', 'inbox.html'].map((name) => `${import.meta.dirname}/${name}`) },
  },
})
