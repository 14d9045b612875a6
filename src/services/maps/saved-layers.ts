import { and, eq, or, type SQL } from 'drizzle-orm'
import { WGS84 } from '../../engine/geo/crs.js'
import { gridOver } from '../../engine/geo/grid.js'
import { badRequest, notFound } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { callerOf, hasId, ownedBy } from '../accounts/index.js'
import { type CollectionHead, findCollection } from '../catalog/index.js'
import type { Renderer } from '../process/index.js'
import type { LayerRequest } from './schemas.js'
import { layers, type SavedLayer } from './tables.js'

const MAX_LAYERS = 500
/** A script is checked against a collection's bands wherever its scenes lie, so any pixel will do. */
const ANY_PIXEL = gridOver(WGS84, [0, 0, 1e-4, 1e-4], 1, 1)

const noSuchLayer = (id: string) => notFound(`There is no layer "${id}".`)

/** The layers that accounts have saved. */
export class SavedLayers {
  readonly #db: Db
  readonly #renderer: Renderer

  constructor(db: Db, renderer: Renderer) {
    this.#db = db
    this.#renderer = renderer
  }

  list(caller: Caller, collection: string | undefined): Promise<SavedLayer[]> {
    const within = collection === undefined ? undefined : eq(layers.collection, collection)
    return this.#select(and(ownedBy(caller, layers.accountId), within))
  }

  /** The viewer's own, and those that the collection's owner has published. Nobody else can add to its maps. */
  ofCollection(viewer: Caller | undefined, { key, accountId }: CollectionHead): Promise<SavedLayer[]> {
    const published = and(eq(layers.public, true), eq(layers.accountId, accountId))
    const own = viewer && eq(layers.accountId, viewer.accountId)
    return this.#select(and(eq(layers.collectionKey, key), or(published, own)))
  }

  async visible(viewer: Caller | undefined, id: string): Promise<SavedLayer | undefined> {
    const allowed = or(eq(layers.public, true), ownedBy(viewer, layers.accountId))
    return (await this.#select(and(hasId(layers.id, id), allowed)))[0]
  }

  async own(caller: Caller, id: string): Promise<SavedLayer> {
    const [layer] = await this.#select(and(hasId(layers.id, id), ownedBy(caller, layers.accountId)))
    if (!layer) throw noSuchLayer(id)
    return layer
  }

  async create({ accountId }: Caller, request: LayerRequest): Promise<SavedLayer> {
    if ((await this.#db.$count(layers, eq(layers.accountId, accountId))) >= MAX_LAYERS) {
      throw badRequest(`An account may save ${MAX_LAYERS} layers. Delete one first.`)
    }
    const columns = await this.#checked(accountId, request)
    const [layer] = await this.#db
      .insert(layers)
      .values({ ...columns, accountId })
      .returning()
    return layer as SavedLayer
  }

  async replace(caller: Caller, id: string, request: LayerRequest): Promise<SavedLayer> {
    const columns = await this.#checked((await this.own(caller, id)).accountId, request)
    const [layer] = await this.#db
      .update(layers)
      .set({ ...columns, updated: new Date() })
      .where(eq(layers.id, id))
      .returning()
    if (!layer) throw noSuchLayer(id)
    return layer
  }

  async delete(caller: Caller, id: string): Promise<void> {
    await this.own(caller, id)
    await this.#db.delete(layers).where(eq(layers.id, id))
  }

  #select(where: SQL | undefined): Promise<SavedLayer[]> {
    return this.#db.select().from(layers).where(where).orderBy(layers.created, layers.id)
  }

  /** A faulty script or filter is refused now, and not tile by tile. */
  async #checked(accountId: string, { dataFilter, processing, ...fields }: LayerRequest) {
    const owner = callerOf(accountId)
    const collection = await findCollection(this.#db, owner, fields.collection)
    if (!collection) throw badRequest(`There is no collection "${fields.collection}".`)
    const selection = { dataFilter, processing }
    const job = await this.#renderer.prepare(owner, {
      grid: ANY_PIXEL,
      evalscript: fields.evalscript,
      data: [{ type: collection.id, ...selection }],
    })
    await this.#renderer.estimate(job, [])
    return { ...fields, selection, collectionKey: collection.key }
  }
}
