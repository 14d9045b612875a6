import { unknownName } from '../../engine/evalscript/errors.js'
import { notFound, unauthorized } from '../../errors.js'
import type { Database } from '../../platform/database/index.js'
import type { Call, Caller } from '../../platform/http/index.js'
import { callerOf, isUuid } from '../accounts/index.js'
import { type Collection, findCollection } from '../catalog/index.js'
import { isMapKey, type MapKeys } from './keys.js'
import type { Layer } from './layer.js'
import { DEFAULT_LAYER } from './links.js'
import type { ReadyMade } from './ready-made.js'
import type { SavedLayers } from './saved-layers.js'
import type { SavedLayer } from './tables.js'

/** The layers behind one name in a URL: all of a collection's, or one saved layer. */
export interface Instance {
  title: string
  collection: Collection
  /** Set where the instance is that one layer. */
  layerId?: string
  /** Whether the viewer may know more of the collection than these layers show. */
  open: boolean
  /** False where a map key named it. */
  keyless: boolean
  layers(): Promise<Layer[]>
  find(id: string): Promise<Layer | undefined>
}

const layerOf = (saved: SavedLayer, collection: Collection): Layer => ({
  ...saved,
  collection,
  owner: callerOf(saved.accountId),
  script: async () => saved.evalscript,
})

const pick = (layers: Layer[], id: string) => layers.find((layer) => id === DEFAULT_LAYER || layer.id === id)

export async function layerIn(instance: Instance, id: string): Promise<Layer> {
  const layer = await instance.find(id)
  if (layer) return layer
  const available = (await instance.layers()).map((one) => one.id)
  throw notFound(unknownName('layer', id, available), { details: { field: 'layer' } })
}

export class Instances {
  readonly #database: Database
  readonly #saved: SavedLayers
  readonly #keys: MapKeys
  readonly #readyMade: ReadyMade

  constructor(database: Database, saved: SavedLayers, keys: MapKeys, readyMade: ReadyMade) {
    this.#database = database
    this.#saved = saved
    this.#keys = keys
    this.#readyMade = readyMade
  }

  /** `name` is a collection's id, a saved layer's, or a map key. A key's account pays for the request. */
  async open(call: Pick<Call, 'caller' | 'actAs'>, name: string): Promise<Instance> {
    if (!isMapKey(name)) return this.named(call.caller, name)
    const key = await this.#keys.find(name)
    if (!key) throw unauthorized('The map key is not valid. It may have been revoked.')
    await call.actAs(callerOf(key.accountId))
    return { ...(await this.named(call.caller, key.instance)), keyless: false }
  }

  async named(viewer: Caller | undefined, name: string): Promise<Instance> {
    return (isUuid(name) && (await this.#ofLayer(viewer, name))) || this.ofCollection(viewer, name)
  }

  async #ofLayer(viewer: Caller | undefined, id: string): Promise<Instance | undefined> {
    const saved = await this.#saved.visible(viewer, id)
    // A layer goes dark when its owner may no longer see the collection.
    const collection =
      saved && (await findCollection(this.#database.db, callerOf(saved.accountId), saved.collection))
    if (!collection) return undefined
    const layer = { ...layerOf(saved, collection), sealed: !collection.public }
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

  async ofCollection(viewer: Caller | undefined, id: string): Promise<Instance> {
    const collection = await findCollection(this.#database.db, viewer, id)
    if (!collection) {
      throw notFound(`There is no collection or layer "${id}". A private one needs a token or a map key.`)
    }
    const readyMade = async () => (await this.#readyMade.of(collection)).layers
    const saved = async () =>
      (await this.#saved.ofCollection(viewer, collection)).map((layer) => layerOf(layer, collection))
    return {
      title: typeof collection.document.title === 'string' ? collection.document.title : id,
      collection,
      open: true,
      keyless: true,
      layers: async () => [...(await readyMade()), ...(await saved())],
      find: async (wanted) => pick(await (isUuid(wanted) ? saved() : readyMade()), wanted),
    }
  }
}
