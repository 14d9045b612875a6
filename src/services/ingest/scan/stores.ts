import type { FileEntry } from '../../../engine/files.js'
import { readZarrDataset, type ZarrDataset } from '../../../engine/raster/zarr/dataset.js'
import { messageOf } from '../../../errors.js'
import type { Found, SourceFiles } from '../../catalog/index.js'
import { withBands } from '../describe.js'
import { bandsOf, gridOf, skippedArrays, zarrItems } from '../zarr/items.js'
import { dateOf, withoutDate } from './dates.js'
import { arrivalOf, fingerprintOf, idOf, namesOf } from './paths.js'
import type { Summary } from './summary.js'

const NODE_DOCUMENT = /(?<=\/)(\.zgroup|\.zarray|zarr\.json)$/
const MAX_GROUPS = 1000

export interface ZarrStore {
  /** Ends in a slash. */
  root: string
  document: string
  entries: FileEntry[]
}

/** Sorts files into the Zarr stores that they belong to, and the rest. */
export function findStores(entries: readonly FileEntry[]): { stores: ZarrStore[]; others: FileEntry[] } {
  const documents = new Map(
    entries
      .filter(({ href }) => NODE_DOCUMENT.test(href))
      .map(({ href }) => [href.replace(NODE_DOCUMENT, ''), href]),
  )
  const stores = new Map<string, ZarrStore>()
  const others: FileEntry[] = []
  for (const entry of entries) {
    const folders = [...entry.href.matchAll(/\//g)].map(({ index }) => entry.href.slice(0, index + 1))
    const root = folders.find((folder) => documents.has(folder))
    if (!root) others.push(entry)
    else if (stores.has(root)) stores.get(root)?.entries.push(entry)
    else stores.set(root, { root, document: documents.get(root) ?? '', entries: [entry] })
  }
  return { stores: [...stores.values()], others }
}

/** Each group with arrays is a collection. Stores whose names differ only in a date share theirs. */
export async function* scanStore(
  store: ZarrStore,
  files: SourceFiles,
  summary: Summary,
): AsyncGenerator<Found> {
  const paths: string[][] = [[]]
  for (const path of paths) {
    const at = store.root + path.map((name) => `${name}/`).join('')
    try {
      const dataset = await readZarrDataset(files, at, { guessDegrees: true })
      paths.push(...dataset.groups.map((name) => [...path, name]))
      if (paths.length > MAX_GROUPS)
        return yield { at: store.root, fault: `It has more than ${MAX_GROUPS} groups.` }
      if (dataset.variables.size > 0) yield* describe(store, path, dataset, files, summary)
      // This throws the reasons why no array can be used.
      else if (dataset.skipped.size > 0 || paths.length === 1) gridOf(dataset)
    } catch (error) {
      yield { at, fault: messageOf(error).replace(`${at} `, 'It ').replaceAll('\n', ' ') }
    }
  }
}

async function* describe(
  store: ZarrStore,
  path: string[],
  dataset: ZarrDataset,
  files: SourceFiles,
  summary: Summary,
) {
  const at = `${dataset.href}/`
  const names = namesOf(store.root)
  const bands = bandsOf(dataset)
  const collection = idOf([[withoutDate(names[0]) || (names[1] ?? 'zarr'), ...path].join('-')])
  const summaries = bands.map(({ name, band }) => ({ name, dataType: band.dataType }))
  yield { at, document: { type: 'Collection', ...withBands({ id: collection }, summaries) } }

  for (const reason of skippedArrays(dataset))
    summary.add('Zarr arrays that cannot be used', `${at}: ${reason}`)
  if (bands.some(({ guessed }) => guessed))
    summary.add('Zarr groups without a CRS whose x and y were taken for degrees', at)
  const tags = new Map(Object.entries(dataset.attributes).map(([name, value]) => [name, String(value)]))
  const date = dataset.times ? undefined : dateOf(names, tags)
  if (!dataset.times) summary.addDate(date?.from, at)

  const arrival = await arrivalOf(files, store.document)
  const properties = fingerprintOf([arrival, store.entries.map(({ href, size }) => `${href} ${size}`).sort()])
  const dated = date ? { ...dataset, times: [date.time.getTime()] } : dataset
  const prefix = idOf([...path.toReversed(), ...names])
  for (const item of zarrItems(dated, arrival, properties)) {
    yield { at, document: { ...item, id: dataset.times ? `${prefix}_${item.id}` : prefix, collection } }
  }
}
