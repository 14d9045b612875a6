// Transpiles src/ to dist/ file by file. Types are checked by `npm run typecheck`.
import { chmodSync, readdirSync, rmSync } from 'node:fs'
import { relative, resolve } from 'node:path'
import { build } from 'esbuild'
import { buildConsole } from './build-console.js'

const sources = readdirSync('src', { recursive: true })
  .filter((path) => path.endsWith('.ts') && !path.endsWith('.d.ts') && !path.startsWith('console'))
  .map((path) => `src/${path}`)

rmSync('dist', { recursive: true, force: true })
await build({ entryPoints: sources, outbase: 'src', outdir: 'dist', format: 'esm', target: 'node20' })
// What runs in the sandbox can read no files, so each of its two parts is one bundle.
const bundle = (entry, outfile, options) =>
  build({ entryPoints: [entry], outfile, bundle: true, platform: 'node', target: 'node20', ...options })
await bundle('src/platform/sandbox/child/main.ts', 'dist/platform/sandbox/child.js', { format: 'esm' })
await bundle('src/engine/evalscript/runtime/main.ts', 'dist/engine/evalscript/runtime.js', {
  format: 'iife',
  globalName: 'runtime',
  banner: { js: `const $swath = (() => { 'use strict';` },
  footer: { js: 'return runtime.port })()' },
})
// seeds/ lies outside src/, so it goes into the one module that uses it. That still shares all the others.
const shareSource = {
  name: 'share-source',
  setup({ onResolve }) {
    onResolve({ filter: /^\./ }, ({ path, resolveDir, kind }) => {
      const inSource = relative('src', resolve(resolveDir, path)).replaceAll('\\', '/')
      if (kind !== 'entry-point' && !inSource.startsWith('..'))
        return { path: `../${inSource}`, external: true }
    })
  },
}
await bundle('src/cli/demo.ts', 'dist/cli/demo.js', { format: 'esm', plugins: [shareSource] })
await buildConsole()
chmodSync('dist/cli/main.js', 0o755)
