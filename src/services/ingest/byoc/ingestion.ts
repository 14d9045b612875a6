// The job that ingests a tile. Each tile is a job of its own, and those that run at once share their queries.
import { and, eq, inArray, sql } from 'drizzle-orm'
import { isTransient } from '../../../errors.js'
import { type Db, isUniqueViolation } from '../../../platform/database/index.js'
import type { JobKind } from '../../../platform/queue.js'
import type { Store } from '../../../platform/storage/index.js'
import type { Accounts } from '../../accounts/index.js'
import { deleteItems, type StacItem, upsertItems } from '../../catalog/index.js'
import { batched } from '../batched.js'
import { causeOf, type IngestionJob } from '../common.js'
import { metersPerPixel } from '../geometry.js'
import { type ByocCollection, byocCollections, byocTiles, type Tile } from '../tables.js'
import { fitTile } from './bands.js'
import { sameSetup, saveCollection } from './collections.js'
import { readTileFiles, type TileFiles, underKnownSource } from './files.js'
import { catalogRef, itemOf } from './item.js'
import { pathTaken } from './tiles.js'

/** Reading a header is nearly all waiting. */
const CONCURRENCY = 128

type Outcome = IngestionJob & ({ path: string; files: TileFiles } | { error: unknown })

export function tileIngestion(db: Db, { storeOf }: Pick<Accounts, 'storeOf'>): JobKind<IngestionJob> {
  const begin = batched((jobs: IngestionJob[]) => beginAll(db, storeOf, jobs))
  const finish = batched((outcomes: Outcome[]) => db.transaction((tx) => finishAll(tx, outcomes)))
  return {
    name: 'ingest-tile',
    concurrency: CONCURRENCY,
    async run(job) {
      const begun = await begin(job)
      if (!begun) return
      const found = await readTileFiles(begun.store, begun.collection, begun.path)
      await finish({ ...job, ...found }).catch((error) => {
        throw isUniqueViolation(error) ? pathTaken(found.path) : error
      })
    },
    async giveUp(job, error) {
      await finish({ ...job, error })
    },
  }
}

/** The tiles that these jobs still have to do: not deleted, finished or reingested since. */
const stillDue = (jobs: readonly IngestionJob[]) =>
  sql`(${byocTiles.id}, ${byocTiles.generation}) in (select * from unnest(
    ${sql.param(jobs.map(({ id }) => id))}::uuid[], ${sql.param(jobs.map(({ generation }) => generation))}::integer[]
  )) and ${byocTiles.status} in ('WAITING', 'INGESTING')`

const keyOf = ({ id, generation }: IngestionJob): string => `${id} ${generation}`

/** In one order, and before any tile, so that no two writers wait for each other. */
const lockCollections = (tx: Db, jobs: readonly IngestionJob[], strength: 'key share' | 'no key update') =>
  tx
    .select()
    .from(byocCollections)
    .where(
      inArray(
        byocCollections.id,
        tx.select({ id: byocTiles.collectionId }).from(byocTiles).where(stillDue(jobs)),
      ),
    )
    .orderBy(byocCollections.id)
    .for(strength)

async function beginAll(db: Db, storeOf: Accounts['storeOf'], jobs: IngestionJob[]) {
  const { id, generation, path, collectionId } = byocTiles
  const { collections, tiles } = await db.transaction(async (tx) => ({
    collections: await lockCollections(tx, jobs, 'key share'),
    tiles: await tx
      .update(byocTiles)
      .set({ status: 'INGESTING', ingestionStart: sql`clock_timestamp()` })
      .where(stillDue(jobs))
      .returning({ id, generation, path, collectionId }),
  }))

  const begun = new Map<string, { path: string; collection: ByocCollection; store: Store }>()
  for (const collection of collections) {
    const store = await storeOf(collection.accountId)
    for (const tile of tiles.filter((tile) => tile.collectionId === collection.id)) {
      begun.set(keyOf(tile), { path: tile.path, collection, store })
    }
  }
  return jobs.map((job) => begun.get(keyOf(job)))
}

async function finishAll(tx: Db, outcomes: Outcome[]): Promise<undefined> {
  const due = stillDue(outcomes)
  const collections = await lockCollections(tx, outcomes, 'no key update')
  const byKey = new Map(outcomes.map((outcome) => [keyOf(outcome), outcome]))
  for (const collection of collections) {
    const tiles = await tx
      .select()
      .from(byocTiles)
      .where(and(due, eq(byocTiles.collectionId, collection.id)))
    tiles.sort((a, b) => a.ordinal - b.ordinal)
    await record(tx, collection, tiles, (tile) => byKey.get(keyOf(tile)) as Outcome)
  }
}

async function record(tx: Db, before: ByocCollection, tiles: Tile[], outcomeOf: (tile: Tile) => Outcome) {
  let collection = before
  const items: StacItem[] = []
  const withdrawn: string[] = []
  const rows: object[] = []
  for (const tile of tiles) {
    const outcome = outcomeOf(tile)
    try {
      if ('error' in outcome) throw outcome.error
      const { path } = outcome
      const files = underKnownSource(collection, outcome)
      const fitted = { ...collection, ...fitTile(collection, files, collection.s3Bucket) }
      items.push(itemOf(fitted, { ...tile, path, files }))
      collection = { ...fitted, maxMetersPerPixel: fitted.maxMetersPerPixel ?? coarsestResolution(files) }
      rows.push({ id: tile.id, status: 'INGESTED', path, files: JSON.stringify(files) })
    } catch (error) {
      if (isTransient(error) && !('error' in outcome)) throw error
      if (tile.files) withdrawn.push(tile.id)
      rows.push({ id: tile.id, status: 'FAILED', path: tile.path, cause: causeOf(error) })
    }
  }

  await tx.execute(sql`
    update ${byocTiles} set status = done.status, path = done.path, files = done.files::json, cause = done.cause
    from json_to_recordset(${JSON.stringify(rows)}::json) as done (id uuid, status text, path text, files text, cause text)
    where ${byocTiles.id} = done.id`)
  const changed = !sameSetup(collection, before) || collection.maxMetersPerPixel !== before.maxMetersPerPixel
  if (changed) await saveCollection(tx, collection)
  await upsertItems(tx, catalogRef(collection), items)
  if (withdrawn.length > 0) await deleteItems(tx, catalogRef(collection), withdrawn)
}

const coarsestResolution = (files: TileFiles): number =>
  Math.min(...files.map(({ grid, coarsestWidth }) => (metersPerPixel(grid) * grid.width) / coarsestWidth))
