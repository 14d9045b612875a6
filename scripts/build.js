// Transpiles src/ to dist/ file by file. Types are checked by `npm run typecheck`.
import { chmodSync, readdirSync, rmSync } from 'node:fs'
import { build } from 'esbuild'

const sources = readdirSync('src', { recursive: true })
  .filter((path) => path.endsWith('.ts') && !path.endsWith('.d.ts'))
  .map((path) => `src/${path}`)

rmSync('dist', { recursive: true, force: true })
await build({ entryPoints: sources, outbase: 'src', outdir: 'dist', format: 'esm', target: 'node20' })
chmodSync('dist/cli/main.js', 0o755)
