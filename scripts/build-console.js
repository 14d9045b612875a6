// Bundles the browser page into dist/console, with everything that it shows besides imagery.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { build } from 'esbuild'

const OUT = 'dist/console'

function licenceOf(folder) {
  const name = readdirSync(folder).find((file) => /^licen[sc]e/i.test(file))
  const { license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'))
  const text = name ? readFileSync(`${folder}/${name}`, 'utf8') : license
  return `== ${folder.replace(/.*node_modules\//, '')} ==\n\n${text}`
}

export async function buildConsole() {
  const { metafile } = await build({
    entryPoints: { app: 'src/console/main.tsx', world: 'node_modules/world-atlas/countries-50m.json' },
    loader: { '.json': 'copy' },
    outdir: OUT,
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    metafile: true,
  })
  const examples = readdirSync('seeds/scripts').map((name) => readFileSync(`seeds/scripts/${name}`, 'utf8'))
  writeFileSync(`${OUT}/examples.json`, JSON.stringify(examples))

  const packages = Object.keys(metafile.inputs).flatMap(
    (path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  )
  writeFileSync(`${OUT}/licences.txt`, [...new Set(packages)].sort().map(licenceOf).join('\n\n'))
}
