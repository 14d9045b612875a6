// A served folder of Sentinel-2 L2A products: the first scan, a restart, and how soon a change shows.
import {
  cpSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { logIn } from '../../test/support/client.js'
import { ADMIN, startSwath, temporaryFolder } from '../../test/support/processes.js'
import { cpuMs, printTable, residentMb } from '../support.js'

const SAMPLE = join(process.env.SWATH_TEST_DATA ?? '../shared/data', 'products/s2-l2a-safe-n0400')
const IDLE_MS = 20_000
const BANDS = 'B01 B02 B03 B04 B05 B06 B07 B08 B8A B09 B10 B11 B12'.split(' ')

/** The sample has all 36 images and their metadata. A download also has these, which no scan opens. */
const otherFiles = (granule) => [
  ...BANDS.flatMap((band) =>
    ['DETFOO', 'QUALIT'].map((mask) => `${granule}/QI_DATA/MSK_${mask}_${band}.jp2`),
  ),
  ...['FORMAT_CORRECTNESS', 'GENERAL_QUALITY', 'GEOMETRIC_QUALITY', 'SENSOR_QUALITY'].flatMap((name) =>
    [granule, 'DATASTRIP/DS'].map((folder) => `${folder}/QI_DATA/${name}.xml`),
  ),
  ...[
    'manifest.safe',
    'INSPIRE.xml',
    'DATASTRIP/DS/MTD_DS.xml',
    'HTML/banner_1.png',
    'HTML/index.html',
    'rep_info/S2_PDI.xsd',
  ],
  `${granule}/AUX_DATA/AUX_ECMWFT`,
]

/** Returns a function that adds the product with a number to a folder. Its files are hard links, to save space. */
function productMaker() {
  if (!existsSync(SAMPLE)) throw new Error(`${SAMPLE} is missing. Set SWATH_TEST_DATA.`)
  const [name] = readdirSync(SAMPLE)
  const model = temporaryFolder()
  cpSync(join(SAMPLE, name), model, { recursive: true })
  for (const path of otherFiles(`GRANULE/${readdirSync(join(model, 'GRANULE'))[0]}`)) {
    mkdirSync(dirname(join(model, path)), { recursive: true })
    writeFileSync(join(model, path), '')
  }
  const paths = readdirSync(model, { recursive: true }).sort()
  const folders = new Set(paths.filter((path) => statSync(join(model, path)).isDirectory()))
  console.log(`Each product has ${paths.length - folders.size} files in ${folders.size + 1} folders.\n`)
  const nameOf = (number) => name.replace(/\d{6}\.SAFE$/, `${String(number).padStart(6, '0')}.SAFE`)
  return {
    nameOf,
    /** A new link changes the time of every other link to the file, so a later product is a copy. */
    copy: (folder, number) => cpSync(model, join(folder, nameOf(number)), { recursive: true }),
    link(folder, number) {
      mkdirSync(join(folder, nameOf(number)))
      for (const path of paths) {
        if (folders.has(path)) mkdirSync(join(folder, nameOf(number), path))
        else linkSync(join(model, path), join(folder, nameOf(number), path))
      }
    },
  }
}

async function seconds(work) {
  const began = performance.now()
  await work()
  return (performance.now() - began) / 1000
}

async function measure(count) {
  const { nameOf, copy, link } = productMaker()
  const folder = join(temporaryFolder(), 'products')
  mkdirSync(folder)
  for (let i = 0; i < count; i++) link(folder, i)
  const command = ['serve', '--port', '0', '--data', temporaryFolder()]
  // The embedded database is created first, since that is no part of a scan.
  await (await startSwath(command)).stop()

  let server
  const start = async () => {
    server = await startSwath([...command, folder], { quiet: true })
  }
  const first = await seconds(start)
  await server.stop()
  const restart = await seconds(start)
  try {
    const admin = await logIn(server.url, ADMIN)
    async function holds(items) {
      for (const deadline = Date.now() + 300_000; Date.now() < deadline; await sleep(200)) {
        const [state] = (await admin.get('/api/v1/folders')).body.folders
        if (state.errors > 0 || state.error) throw new Error(`The scan failed: ${JSON.stringify(state)}`)
        if (state.items === items && !state.scanning) return
      }
      throw new Error(`The folder does not hold ${items} items.`)
    }
    const checked = restart + (await seconds(() => holds(count)))
    const before = cpuMs(server.pid)
    await sleep(IDLE_MS)
    const idle = (cpuMs(server.pid) - before) / IDLE_MS
    copy(folder, count)
    const added = await seconds(() => holds(count + 1))
    rmSync(join(folder, nameOf(count)), { recursive: true })
    const removed = await seconds(() => holds(count))
    return {
      Products: count,
      'First start, s': first,
      'Restart, s': restart,
      'All checked, s': checked,
      'Added, s': added,
      'Removed, s': removed,
      'Idle, % of a core': 100 * idle,
      'Memory, MB': residentMb(server.pid),
    }
  } finally {
    await server.stop()
  }
}

/** `--products=1000,10000` */
export default async function folder({ products = '1000,10000' }) {
  const rows = []
  for (const count of products.split(',')) rows.push(await measure(Number(count)))
  printTable(rows)
}
