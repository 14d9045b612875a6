// From a request's `input.data` to the items that a render reads.
import { type Expression, parseCql2Json, parseCql2Text } from '../../engine/cql2/index.js'
import { type Area, bboxOf } from '../../engine/geo/geometry.js'
import type { Item } from '../../engine/render/item.js'
import { type JobInput, MAX_SCENES } from '../../engine/render/job.js'
import { badRequest } from '../../errors.js'
import type { Database } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { type Collection, findCollection, findScenes, type Scene } from '../catalog/index.js'
import type { Data } from './schemas.js'

/** Older names of the hosted service's collections. They hold unless a collection has that very id. */
const FORMER_IDS: ReadonlyMap<string, string> = new Map([
  ['S2L1C', 'sentinel-2-l1c'],
  ['S2L2A', 'sentinel-2-l2a'],
  ['S1GRD', 'sentinel-1-grd'],
  ['LOTL1', 'landsat-ot-l1'],
  ['LOTL2', 'landsat-ot-l2'],
  ['DEM', 'dem'],
])

const KERNELS = { NEAREST: 'nearest', BILINEAR: 'bilinear', BICUBIC: 'cubic' } as const

export async function collectionOf(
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

function filterOf({ dataFilter }: Data): Expression | undefined {
  const filter = dataFilter?.filter
  if (filter == null || filter === '') return undefined
  return typeof filter === 'string' ? parseCql2Text(filter) : parseCql2Json(filter)
}

export function itemOf({ item: { id, geometry, bbox, properties, assets }, time, revision }: Scene): Item {
  return { id, time, revision: String(revision), geometry, bbox, properties, assets: assets ?? {} }
}

const timestamp = (time: number | null | undefined) =>
  time == null ? undefined : new Date(time).toISOString()

export interface SceneScope {
  /** Of the grid, and of its clip geometry, in WGS84. */
  footprint: Area
  clip: Area | undefined
  /** Only these items. */
  ids?: string[] | undefined
  maxScenes?: number | undefined
}

export async function inputOf(
  database: Database,
  collection: Collection,
  data: Data,
  { footprint, clip, ids, maxScenes = MAX_SCENES }: SceneScope,
): Promise<JobInput> {
  const { dataFilter, processing } = data
  const { from, to } = dataFilter?.timeRange ?? {}
  const scenes = await findScenes(database, collection, {
    ids,
    intersects: clip ?? footprint,
    bbox: clip && bboxOf(footprint),
    time: { from: timestamp(from), to: timestamp(to) },
    filter: filterOf(data),
    maxCloudCover: dataFilter?.maxCloudCoverage ?? undefined,
    order: dataFilter?.mosaickingOrder ?? undefined,
    limit: maxScenes + 1,
  })
  const [specimen] = scenes.length > 0 ? [] : await findScenes(database, collection, { limit: 1 })
  return {
    id: data.id ?? undefined,
    collection: collection.id,
    items: scenes.slice(0, maxScenes).map(itemOf),
    truncated: scenes.length > maxScenes,
    specimen: specimen && itemOf(specimen),
    from: from ?? 0,
    to: to ?? Date.now(),
    defaultUnits: collection.defaultUnits,
    mosaicRule: collection.mosaicRule,
    upsampling: KERNELS[processing?.upsampling ?? 'NEAREST'],
    downsampling: KERNELS[processing?.downsampling ?? 'NEAREST'],
    harmonize: processing?.harmonizeValues ?? true,
  }
}
