import { parseCql2 } from '../../engine/cql2/index.js'
import { bboxOf, type Polygonal } from '../../engine/geo/geometry.js'
import type { Item } from '../../engine/image/item.js'
import { type JobInput, MAX_SCENES } from '../../engine/render/job.js'
import { badRequest } from '../../errors.js'
import type { Database } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { type Collection, findCollection, findScenes, type Scene } from '../catalog/index.js'
import type { Data } from './schemas.js'

/** Older names of the hosted service's collections. They apply unless a collection has that exact id. */
const FORMER_IDS: ReadonlyMap<string, string> = new Map([
  ['S2L1C', 'sentinel-2-l1c'],
  ['S2L2A', 'sentinel-2-l2a'],
  ['S1GRD', 'sentinel-1-grd'],
  ['LOTL1', 'landsat-ot-l1'],
  ['LOTL2', 'landsat-ot-l2'],
  ['DEM', 'dem'],
])

const KERNELS = { NEAREST: 'nearest', BILINEAR: 'bilinear', BICUBIC: 'cubic' } as const

export async function loadCollection(
  { db }: Database,
  caller: Caller | undefined,
  data: Data,
): Promise<Collection> {
  const custom = data.type === 'CUSTOM' && data.dataFilter?.collectionId
  const id = custom ? `byoc-${custom}` : data.type
  const former = FORMER_IDS.get(id)
  const found =
    (await findCollection(db, caller, id)) ?? (former && (await findCollection(db, caller, former)))
  if (!found)
    throw badRequest(`There is no collection "${id}". See /stac/collections for those that you can use.`)
  return found
}

export function itemOf({ item: { id, geometry, bbox, properties, assets }, ...scene }: Scene): Item {
  return { ...scene, id, revision: String(scene.revision), geometry, bbox, properties, assets: assets ?? {} }
}

/** Converts the ends of a time range from milliseconds to text. */
export function isoBounds({ from, to }: { from?: number | null; to?: number | null }) {
  const iso = (time?: number | null) => (time == null ? undefined : new Date(time).toISOString())
  return { from: iso(from), to: iso(to) }
}

export interface SceneScope {
  /** Of the grid, and of its clip geometry, in WGS84. */
  footprint: Polygonal
  clip: Polygonal | undefined
  /** Only these items. */
  ids?: string[] | undefined
  maxScenes?: number | undefined
}

export async function loadInput(
  database: Database,
  collection: Collection,
  data: Data,
  { footprint, clip, ids, maxScenes = MAX_SCENES }: SceneScope,
): Promise<JobInput> {
  const { dataFilter, processing } = data
  const { from, to } = dataFilter?.timeRange ?? {}
  const filter = dataFilter?.filter
  const scenes = await findScenes(database, collection, {
    ids,
    intersects: clip ?? footprint,
    bbox: clip && bboxOf(footprint),
    time: isoBounds({ from, to }),
    filter: filter == null || filter === '' ? undefined : parseCql2(filter),
    maxCloudCover: dataFilter?.maxCloudCoverage ?? undefined,
    order: dataFilter?.mosaickingOrder ?? undefined,
    limit: maxScenes + 1,
  })
  const [sampleItem] = scenes.length > 0 ? [] : await findScenes(database, collection, { limit: 1 })
  return {
    id: data.id ?? undefined,
    collection: collection.id,
    items: scenes.slice(0, maxScenes).map(itemOf),
    truncated: scenes.length > maxScenes,
    sampleItem: sampleItem && itemOf(sampleItem),
    from: from ?? 0,
    to: to ?? Date.now(),
    defaultUnits: collection.defaultUnits,
    mosaicRule: collection.mosaicRule,
    upsampling: KERNELS[processing?.upsampling ?? 'NEAREST'],
    downsampling: KERNELS[processing?.downsampling ?? 'NEAREST'],
    harmonize: processing?.harmonizeValues ?? true,
  }
}
