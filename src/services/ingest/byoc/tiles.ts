import { and, asc, count, desc, eq, gt, lt, sql } from 'drizzle-orm'
import { z } from 'zod'
import type { JsonObject } from '../../../engine/exact-json.js'
import { badRequest, conflict, notFound } from '../../../errors.js'
import { type Db, isUniqueViolation } from '../../../platform/database/index.js'
import type { JobSender } from '../../../platform/queue.js'
import { bucketHref, parseHref } from '../../../platform/storage/index.js'
import { hasId } from '../../accounts/index.js'
import { deleteItems } from '../../catalog/index.js'
import type { IngestionJob } from '../common.js'
import type { Cover } from '../geometry.js'
import { keyAfter, type Page, pageOf } from '../paging.js'
import { type ByocCollection, byocTiles, type Tile } from '../tables.js'
import { type ByocBand, dataTypeOf, placeOf } from './bands.js'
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

export const pathTaken = (path: string) =>
  conflict(`The collection already has a tile with the path "${path}".`)

function checkedPath({ s3Bucket }: ByocCollection, path: string): string {
  parseHref(bucketHref(s3Bucket, path))
  return path.replace(/\/$/, '')
}

/** Changes to tiles, each in the caller's transaction. All but `add` take a locked collection. */
export class Tiles {
  readonly #jobs: JobSender<IngestionJob>

  constructor(jobs: JobSender<IngestionJob>) {
    this.#jobs = jobs
  }

  /** Gives the tiles that were added: one whose path the collection already has is left out. */
  async add(tx: Db, collection: ByocCollection, tiles: readonly NewTile[]): Promise<Tile[]> {
    const rows = tiles.map((tile) => ({
      ...tile,
      collectionId: collection.id,
      path: checkedPath(collection, tile.path),
    }))
    const added: Tile[] = []
    for (let start = 0; start < rows.length; start += TILES_PER_INSERT) {
      const some = rows.slice(start, start + TILES_PER_INSERT)
      added.push(...(await tx.insert(byocTiles).values(some).onConflictDoNothing().returning()))
    }
    await this.#jobs.send(
      tx,
      added.map(({ id, generation }) => ({ id, generation })),
    )
    return added
  }

  /** Adds them all, or throws a 409 that names a path which is taken. */
  async addAll(tx: Db, collection: ByocCollection, tiles: readonly NewTile[]): Promise<Tile[]> {
    const added = await this.add(tx, collection, tiles)
    const paths = new Set(added.map(({ path }) => path))
    const taken = tiles.find(({ path }) => !paths.delete(checkedPath(collection, path)))
    if (taken) throw pathTaken(taken.path)
    return added
  }

  /** What is undefined stays. Another path means other files, so the tile is ingested again. */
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
    const jobs = await tx
      .update(byocTiles)
      .set({ status: 'WAITING', cause: null, generation: sql`${byocTiles.generation} + 1` })
      .where(isTile(collection, id))
      .returning({ id: byocTiles.id, generation: byocTiles.generation })
    if (jobs.length === 0) throw noSuchTile(id)
    await this.#jobs.send(tx, jobs)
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
    .map((band) => `${band.name} (${dataTypeOf(band)}, ${placeOf(band)})`)
    .sort()
    .join(', ')

const isTile = (collection: ByocCollection, id: string) =>
  and(hasId(byocTiles.id, id), eq(byocTiles.collectionId, collection.id))

const noSuchTile = (id: string) => notFound(`The collection has no tile ${id}.`)

export async function findTile(db: Db, collection: ByocCollection, id: string): Promise<Tile> {
  const [tile] = await db.select().from(byocTiles).where(isTile(collection, id))
  if (!tile) throw noSuchTile(id)
  return tile
}

/** Nothing for a tile that has been deleted. */
export async function tileStatus(db: Db, id: string): Promise<Pick<Tile, 'status' | 'cause'> | undefined> {
  const { status, cause } = byocTiles
  const [tile] = await db.select({ status, cause }).from(byocTiles).where(eq(byocTiles.id, id))
  return tile
}

export async function countTiles(db: Db, { id }: ByocCollection): Promise<Record<string, number>> {
  const { status, collectionId } = byocTiles
  const rows = await db
    .select({ status, count: count() })
    .from(byocTiles)
    .where(eq(collectionId, id))
    .groupBy(status)
  return Object.fromEntries(rows.map((row) => [row.status, row.count]))
}

export async function listTiles(db: Db, collection: ByocCollection, query: TileQuery): Promise<Page<Tile>> {
  const field = query.sort.startsWith('path') ? 'path' : 'ordinal'
  const [order, beyond] = query.sort.endsWith('desc') ? [desc, lt] : [asc, gt]
  const after = keyAfter<string | number>(query, field === 'path' ? z.string() : z.int())
  const rows = await db
    .select()
    .from(byocTiles)
    .where(
      and(
        eq(byocTiles.collectionId, collection.id),
        query.path === undefined ? undefined : eq(byocTiles.path, query.path),
        query.status && eq(byocTiles.status, query.status),
        after === undefined ? undefined : beyond(byocTiles[field], after),
      ),
    )
    .orderBy(order(byocTiles[field]))
    .limit(query.count + 1)
  return pageOf(rows, query, (row) => row[field])
}
