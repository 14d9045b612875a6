// Holds the source to the layers of docs/architecture.md. Biome finds import cycles.
import { readdirSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'

/** A service may use those listed before it. */
const SERVICES = 'accounts catalog ingest folders process statistics batch orders dataimport maps'.split(' ')
const ALLOWED = {
  cli: ['services', 'engine', 'platform', 'seeds'],
  seeds: ['engine'],
  services: ['engine', 'platform'],
  platform: [],
  engine: [],
  console: [],
}
const NOT_IN_ENGINE = /^(hono|@hono\/|pg$|pg-boss|drizzle-orm|@aws-sdk\/|node:(https?|net|fs|child_process))/
/** An image or a GeoPackage too large for memory waits in a temporary file. */
const SCRATCH_FILES = ['src/engine/encode/spool.ts', 'src/engine/vector/sqlite.ts']
/** PROJ reads its database and the operator's grids synchronously. */
const PROJ_FILES = 'src/engine/geo/proj/files.ts'
const FORMATS = 'src/engine/formats/'
const FORMAT_ENTRIES = ['registry.js', 'format.js']
const IMPORT = /^(?:import|export)\s+(type\s)?[^'=]*?\bfrom '([^']+)'|\bimport\('([^']+)'\)/gm

function locate(path) {
  const [root, layer, service, ...rest] = path.split('/')
  return root === 'src' ? { layer, service, file: rest.join('/') } : { layer: root }
}

function objection(path, specifier, typeOnly) {
  const from = locate(path)
  if (!specifier.startsWith('.')) {
    const pure = from.layer === 'engine' && ![...SCRATCH_FILES, PROJ_FILES].includes(path)
    return pure && NOT_IN_ENGINE.test(specifier) && 'the engine does no I/O of its own'
  }
  const target = posix.join(posix.dirname(path), specifier)
  const to = locate(target)
  if (target.startsWith(FORMATS) && !path.startsWith(FORMATS) && !FORMAT_ENTRIES.includes(to.file)) {
    return 'a format is used through the registry'
  }
  if (!(to.layer in ALLOWED)) return false
  if (to.layer === 'services' && to.service !== from.service) {
    if (!['index.js', 'tasks.js'].includes(to.file)) return 'a service is used through its index or tasks'
    if (from.layer === 'services' && SERVICES.indexOf(to.service) > SERVICES.indexOf(from.service)) {
      return `${to.service} comes after ${from.service}`
    }
  }
  // The platform implements interfaces that the engine declares.
  if (from.layer === 'platform' && to.layer === 'engine' && typeOnly) return false
  if (from.layer === to.layer || ALLOWED[from.layer]?.includes(to.layer)) return false
  return `${from.layer} may not use ${to.layer}`
}

const paths = ['src', 'seeds'].flatMap((root) =>
  readdirSync(root, { recursive: true })
    .filter((path) => /\.tsx?$/.test(path))
    .map((path) => `${root}/${path.replaceAll('\\', '/')}`),
)
const faults = paths.flatMap((path) => {
  const source = readFileSync(path, 'utf8')
  const found = [...source.matchAll(IMPORT)].flatMap(([, type, fixed, lazy]) => {
    const reason = objection(path, fixed ?? lazy, Boolean(type))
    return reason ? [`${path} imports ${fixed ?? lazy}: ${reason}`] : []
  })
  if (locate(path).layer !== 'cli' && source.includes('process.env')) {
    found.push(`${path} reads the environment: only cli may`)
  }
  return found
})

for (const fault of faults) console.error(fault)
process.exitCode = faults.length > 0 ? 1 : 0
