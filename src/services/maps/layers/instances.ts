import { unknownName } from '../../../engine/evalscript/errors.js'
import { notFound, unauthorized } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import type { Call, Caller } from '../../../platform/http/index.js'
import { callerOf, isUuid } from '../../accounts/index.js'
import { type Collection, findCollection } from '../../catalog/index.js'
import type { Context } from '../context.js'
import { DEFAULT_LAYER } from '../links.js'
import type { SavedLayer } from '../tables.js'
import { findKey, isMapKey } from './keys.js'
import type { MapLayer } from './layer.js'
import { findVisibleLayer, listCollectionLayers } from './saved-layers.js'

/** The layers that one name in a URL refers to: all of a collection's, or one saved layer. */
export interface Instance {
  title: string
  collection: Collection
  /** Set where the instance is that one layer. */
  layerId?: string
  /** Whether the viewer may know more of the collection than these layers show. */
  open: boolean
  /** False where a map key named it. */
  keyless: boolean
  layers(): Promise<MapLayer[]>
  find(id: string): Promise<MapLayer | undefined>
}

type Viewer = Caller | undefined

const layerOf = (saved: SavedLayer, collection: Collection): MapLayer => ({
  ...saved,
  collection,
  owner: callerOf(saved.accountId),
  script: async () => saved.evalscript,
})

const pick = (layers: MapLayer[], id: string) =>
  layers.find((layer) => id === DEFAULT_LAYER || layer.id === id)

export async function layerIn(instance: Instance, id: string): Promise<MapLayer> {
  const layer = await instance.find(id)
  if (layer) return layer
  const available = (await instance.layers()).map((one) => one.id)
  throw notFound(unknownName('layer', id, available), { details: { field: 'layer' } })
}

/** `name` is a collection's id, a saved layer's, or a map key. A key's account pays for the request. */
export async function openInstance(context: Context, call: Pick<Call, 'caller' | 'actAs'>, name: string) {
  if (!isMapKey(name)) return loadInstance(context, call.caller, name)
  const key = await findKey(context.database.db, name)
  if (!key) throw unauthorized('The map key is not valid. It may have been revoked.')
  await call.actAs(callerOf(key.accountId))
  return { ...(await loadInstance(context, call.caller, key.instance)), keyless: false }
}

export async function loadInstance(context: Context, viewer: Viewer, name: string): Promise<Instance> {
  const ofLayer = isUuid(name) && (await findLayerInstance(context.database.db, viewer, name))
  return ofLayer || loadCollectionInstance(context, viewer, name)
}

async function findLayerInstance(db: Db, viewer: Viewer, id: string): Promise<Instance | undefined> {
  const saved = await findVisibleLayer(db, viewer, id)
  // A layer is unavailable when its owner can no longer read the collection.
  const collection = saved && (await findCollection(db, callerOf(saved.accountId), saved.collection))
  if (!collection) return undefined
  const layer = { ...layerOf(saved, collection), privateCollection: !collection.public }
  return {
    title: layer.title,
    collection,
    layerId: layer.id,
    open: collection.public,
    keyless: true,
    layers: async () => [layer],
    find: async (wanted) => pick([layer], wanted),
  }
}

export async function loadCollectionInstance(
  context: Context,
  viewer: Viewer,
  id: string,
): Promise<Instance> {
  const { db } = context.database
  const collection = await findCollection(db, viewer, id)
  if (!collection) {
    throw notFound(`There is no collection or layer "${id}". A private one needs a token or a map key.`)
  }
  const defaultLayers = async () => (await context.defaultLayers.of(collection)).layers
  const saved = async () =>
    (await listCollectionLayers(db, viewer, collection)).map((layer) => layerOf(layer, collection))
  return {
    title: typeof collection.document.title === 'string' ? collection.document.title : id,
    collection,
    open: true,
    keyless: true,
    layers: async () => [...(await defaultLayers()), ...(await saved())],
    find: async (wanted) =>
      pick(await (isUuid(wanted) ? saved() : defaultLayers()), wanted) ??
      context.defaultLayers.findUnlisted(collection, wanted),
  }
}
