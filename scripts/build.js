// Transpiles src/ to dist/ file by file. Types are checked by `npm run typecheck`.
import { chmodSync, readdirSync, rmSync } from 'node:fs'
import { build } from 'esbuild'

const sources = readdirSync('src', { recursive: true })
  .filter((path) => path.endsWith('.ts') && !path.endsWith('.d.ts'))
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
chmodSync('dist/cli/main.js', 0o755)
