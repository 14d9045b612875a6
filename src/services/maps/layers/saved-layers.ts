// The layers that accounts have saved.
import { and, eq, or, type SQL } from 'drizzle-orm'
import { WGS84 } from '../../../engine/geo/crs.js'
import { gridOver } from '../../../engine/geo/grid.js'
import { badRequest, notFound } from '../../../errors.js'
import { type Db, findRows } from '../../../platform/database/index.js'
import type { Caller } from '../../../platform/http/index.js'
import { callerOf, findOwned, hasId, ownedBy } from '../../accounts/index.js'
import { type CollectionHead, findCollection } from '../../catalog/index.js'
import type { Context } from '../context.js'
import { layers, type SavedLayer } from '../tables.js'
import type { LayerRequest } from './schemas.js'

const MAX_LAYERS = 500
/** A script is checked against a collection's bands wherever its scenes are, so any pixel works. */
const ANY_PIXEL = gridOver(WGS84, [0, 0, 1e-4, 1e-4], 1, 1)

const noSuchLayer = (id: string) => notFound(`There is no layer "${id}".`)

const select = (db: Db, ...conditions: (SQL | undefined)[]): Promise<SavedLayer[]> =>
  findRows(db, layers, and(...conditions), layers.created, layers.id)

export function listLayers(db: Db, caller: Caller, collection: string | undefined): Promise<SavedLayer[]> {
  const within = collection === undefined ? undefined : eq(layers.collection, collection)
  return select(db, ownedBy(caller, layers.accountId), within)
}

/** The viewer's own, and those that the collection's owner has published. Nobody else can add to its maps. */
export function listCollectionLayers(db: Db, viewer: Caller | undefined, { key, accountId }: CollectionHead) {
  const published = and(eq(layers.public, true), eq(layers.accountId, accountId))
  const own = viewer && eq(layers.accountId, viewer.accountId)
  return select(db, eq(layers.collectionKey, key), or(published, own))
}

export async function findVisibleLayer(db: Db, viewer: Caller | undefined, id: string) {
  const allowed = or(eq(layers.public, true), ownedBy(viewer, layers.accountId))
  return (await select(db, hasId(layers.id, id), allowed))[0]
}

export async function loadOwnLayer(db: Db, caller: Caller, id: string): Promise<SavedLayer> {
  const layer = await findOwned(db, caller, layers, id)
  if (!layer) throw noSuchLayer(id)
  return layer
}

export async function createLayer(context: Context, { accountId }: Caller, request: LayerRequest) {
  const { db } = context.database
  if ((await db.$count(layers, eq(layers.accountId, accountId))) >= MAX_LAYERS) {
    throw badRequest(`An account may save ${MAX_LAYERS} layers. Delete one first.`)
  }
  const columns = await checkLayer(context, accountId, request)
  return (await db.insert(layers).values(columns).returning())[0] as SavedLayer
}

export async function replaceLayer(context: Context, caller: Caller, id: string, request: LayerRequest) {
  const { db } = context.database
  const { accountId } = await loadOwnLayer(db, caller, id)
  const columns = { ...(await checkLayer(context, accountId, request)), updated: new Date() }
  const [layer] = await db.update(layers).set(columns).where(eq(layers.id, id)).returning()
  if (!layer) throw noSuchLayer(id)
  return layer
}

export async function deleteLayer(db: Db, caller: Caller, id: string): Promise<void> {
  await loadOwnLayer(db, caller, id)
  await db.delete(layers).where(eq(layers.id, id))
}

/** An invalid script or filter is rejected when it is saved, not later for every tile. */
async function checkLayer({ database, renderer }: Context, accountId: string, request: LayerRequest) {
  const { dataFilter, processing, ...fields } = request
  const owner = callerOf(accountId)
  const collection = await findCollection(database.db, owner, fields.collection)
  if (!collection) throw badRequest(`There is no collection "${fields.collection}".`)
  const selection = { dataFilter, processing }
  const data = [{ type: collection.id, ...selection }]
  const job = await renderer.prepare(owner, { grid: ANY_PIXEL, evalscript: fields.evalscript, data })
  await renderer.estimate(job, [])
  return { ...fields, selection, accountId, collectionKey: collection.key }
}
