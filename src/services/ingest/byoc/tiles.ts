import { and, count, eq } from 'drizzle-orm'
import type { JsonObject } from '../../../engine/exact-json.js'
import { badRequest, conflict, notFound } from '../../../errors.js'
import { type Db, findRow, isUniqueViolation } from '../../../platform/database/index.js'
import { loadPage } from '../../../platform/http/index.js'
import type { TaskKind } from '../../../platform/jobs/index.js'
import { bucketHref, parseHref } from '../../../platform/storage/index.js'
import { hasId } from '../../accounts/index.js'
import { deleteItems } from '../../catalog/index.js'
import type { Cover } from '../geometry.js'
import { type ByocCollection, type ByocTile, byocTiles } from '../tables.js'
import { type ByocBand, bandLocation, dataTypeOf } from './bands.js'
import { ingestedTiles, publish, saveCollection } from './collections.js'
import { catalogRef } from './item.js'
import type { TileQuery } from './schemas.js'

const TILES_PER_INSERT = 1000

export interface NewTile {
  /** Within the collection's bucket: a template with `(BAND)`, a folder, or one file. */
  path: string
  sensingTime?: Date | null | undefined
  cover?: Cover | null | undefined
  /** Further properties of the tile's item, such as `eo:cloud_cover`. */
  properties?: JsonObject | null | undefined
  /** Keys of further files that the tile's `files` route offers. */
  attachments?: string[]
}

type Ingestion = Pick<TaskKind<ByocCollection>, 'add' | 'cancel'>

export const pathTaken = (path: string) =>
  conflict(`The collection already has a tile with the path "${path}".`)

function checkedPath({ s3Bucket }: ByocCollection, path: string): string {
  parseHref(bucketHref(s3Bucket, path))
  return path.replace(/\/$/, '')
}

/** Changes to tiles, each in the caller's transaction. All but `add` take a locked collection. */
export class Tiles {
  readonly #ingestion: Ingestion

  constructor(ingestion: Ingestion) {
    this.#ingestion = ingestion
  }

  /** Gives the tiles that were added: one whose path the collection already has is left out. */
  async add(tx: Db, collection: ByocCollection, tiles: readonly NewTile[]): Promise<ByocTile[]> {
    const rows = tiles.map((tile) => ({
      ...tile,
      collectionId: collection.id,
      path: checkedPath(collection, tile.path),
    }))
    const added: ByocTile[] = []
    for (let start = 0; start < rows.length; start += TILES_PER_INSERT) {
      const some = rows.slice(start, start + TILES_PER_INSERT)
      added.push(...(await tx.insert(byocTiles).values(some).onConflictDoNothing().returning()))
    }
    const tasks = added.map(({ id }) => ({ key: id }))
    await this.#ingestion.add(tx, collection, tasks)
    return added
  }

  /** Adds them all, or throws a 409 that names a path which is taken. */
  async addAll(tx: Db, collection: ByocCollection, tiles: readonly NewTile[]): Promise<ByocTile[]> {
    const added = await this.add(tx, collection, tiles)
    const paths = new Set(added.map(({ path }) => path))
    const taken = tiles.find(({ path }) => !paths.delete(checkedPath(collection, path)))
    if (taken) throw pathTaken(taken.path)
    return added
  }

  /** Undefined fields are kept. Another path means other files, so the tile is ingested again. */
  async update(tx: Db, collection: ByocCollection, id: string, changes: Partial<NewTile>): Promise<void> {
    const before = await findTile(tx, collection, id)
    const path = checkedPath(collection, changes.path ?? before.path)
    const moved = path !== before.path
    const tiles = await tx
      .update(byocTiles)
      .set({ ...changes, path, files: moved ? null : undefined })
      .where(eq(byocTiles.id, before.id))
      .returning()
      .catch((error) => Promise.reject(isUniqueViolation(error) ? pathTaken(path) : error))
    if (moved) {
      await deleteItems(tx, catalogRef(collection), [before.id])
      await this.reingest(tx, collection, id)
    } else if (before.files) {
      await publish(tx, collection, tiles)
    }
  }

  /** The tile's item stays as it is until its files have been read again. */
  async reingest(tx: Db, collection: ByocCollection, id: string): Promise<void> {
    const [tile] = await tx
      .update(byocTiles)
      .set({ status: 'WAITING', cause: null })
      .where(isTile(collection, id))
      .returning({ key: byocTiles.id })
    if (!tile) throw noSuchTile(id)
    await this.#ingestion.cancel(tx, collection, { keys: [tile.key] })
    await this.#ingestion.add(tx, collection, [tile])
  }

  async delete(tx: Db, collection: ByocCollection, id: string): Promise<void> {
    const [gone] = await tx.delete(byocTiles).where(isTile(collection, id)).returning({ id: byocTiles.id })
    if (!gone) throw noSuchTile(id)
    await deleteItems(tx, catalogRef(collection), [gone.id])
  }

  /** Copies the ingested tiles whose paths the target lacks. No file is read. */
  async copy(tx: Db, from: ByocCollection, to: ByocCollection): Promise<void> {
    if (from.s3Bucket !== to.s3Bucket)
      throw badRequest('Tiles can only be copied between collections on one bucket.')
    if (from.bands.length === 0) return
    if (to.bands.length > 0 && summaryOf(to.bands) !== summaryOf(from.bands)) {
      throw badRequest(
        `The target collection must have no bands, or those of the source: ${summaryOf(from.bands)}.`,
      )
    }
    const { bands, noData } = to.bands.length > 0 ? to : from
    const maxMetersPerPixel = to.maxMetersPerPixel ?? from.maxMetersPerPixel
    const target = await saveCollection(tx, { ...to, bands, noData, maxMetersPerPixel })
    for await (const tiles of ingestedTiles(tx, from)) {
      const rows = tiles
        .filter(({ status }) => status === 'INGESTED')
        .map(({ id, ordinal, ...tile }) => ({ ...tile, collectionId: target.id }))
      if (rows.length === 0) continue
      await publish(tx, target, await tx.insert(byocTiles).values(rows).onConflictDoNothing().returning())
    }
  }
}

const summaryOf = (bands: readonly ByocBand[]): string =>
  bands
    .map((band) => `${band.name} (${dataTypeOf(band)}, ${bandLocation(band)})`)
    .sort()
    .join(', ')

const isTile = (collection: ByocCollection, id: string) =>
  and(hasId(byocTiles.id, id), eq(byocTiles.collectionId, collection.id))

const noSuchTile = (id: string) => notFound(`The collection has no tile ${id}.`)

export async function findTile(db: Db, collection: ByocCollection, id: string): Promise<ByocTile> {
  const tile = await findRow(db, byocTiles, isTile(collection, id))
  if (!tile) throw noSuchTile(id)
  return tile
}

/** Undefined for a deleted tile. */
export const tileStatus = (db: Db, id: string): Promise<Pick<ByocTile, 'status' | 'cause'> | undefined> =>
  findRow(db, byocTiles, eq(byocTiles.id, id))

export async function countTiles(db: Db, { id }: ByocCollection): Promise<Record<string, number>> {
  const { status, collectionId } = byocTiles
  const rows = await db
    .select({ status, count: count() })
    .from(byocTiles)
    .where(eq(collectionId, id))
    .groupBy(status)
  return Object.fromEntries(rows.map((row) => [row.status, row.count]))
}

export function listTiles(db: Db, collection: ByocCollection, query: TileQuery) {
  const where = and(
    eq(byocTiles.collectionId, collection.id),
    query.path === undefined ? undefined : eq(byocTiles.path, query.path),
    query.status && eq(byocTiles.status, query.status),
  )
  const by = query.sort.startsWith('path') ? 'path' : 'ordinal'
  return loadPage(db, byocTiles, where, query, { by, descending: query.sort.endsWith('desc') })
}
