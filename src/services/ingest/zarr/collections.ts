import { randomUUID } from 'node:crypto'
import { and, eq, gt, sql } from 'drizzle-orm'
import { z } from 'zod'
import type { Crs } from '../../../engine/geo/crs.js'
import { notFound } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import type { Caller } from '../../../platform/http/index.js'
import type { JobSender } from '../../../platform/queue.js'
import { hasId, ownedBy } from '../../accounts/index.js'
import { createCollection, deleteCollection } from '../../catalog/index.js'
import { editDocument, type IngestionJob } from '../common.js'
import { contains, keyAfter, type Page, pageOf, type SearchQuery } from '../paging.js'
import { type ZarrCollection, zarrCollections } from '../tables.js'

export interface NewZarrCollection {
  accountId: string
  name: string
  s3Bucket: string
  /** Of the group: empty, or ending in a slash. */
  path: string
  crs?: Crs | null | undefined
}

export const catalogRef = ({ key, id }: ZarrCollection) => ({ key, id: `zarr-${id}` })

/** Changes to Zarr collections, each in the caller's transaction. */
export class ZarrCollections {
  readonly #jobs: JobSender<IngestionJob>

  constructor(jobs: JobSender<IngestionJob>) {
    this.#jobs = jobs
  }

  /** Starts the ingestion. The caller of this has checked that the account may read the store. */
  async create(tx: Db, given: NewZarrCollection): Promise<ZarrCollection> {
    const id = randomUUID()
    const document = { id: `zarr-${id}`, title: given.name }
    const { key } = await createCollection(tx, { accountId: given.accountId, managedBy: 'zarr', document })
    return this.#ingest(
      tx,
      await tx
        .insert(zarrCollections)
        .values({ ...given, id, key })
        .returning(),
    )
  }

  /** Its items stay as they are until the store has been read again. */
  async reingest(tx: Db, { id }: ZarrCollection): Promise<ZarrCollection> {
    const rows = await tx
      .update(zarrCollections)
      .set({ status: 'INGESTING', generation: sql`${zarrCollections.generation} + 1` })
      .where(eq(zarrCollections.id, id))
      .returning()
    return this.#ingest(tx, rows)
  }

  async rename(tx: Db, collection: ZarrCollection, name: string): Promise<void> {
    await tx.update(zarrCollections).set({ name }).where(eq(zarrCollections.id, collection.id))
    await editDocument(tx, catalogRef(collection), (document) => ({ ...document, title: name }))
  }

  delete(tx: Db, collection: ZarrCollection): Promise<void> {
    return deleteCollection(tx, catalogRef(collection))
  }

  async #ingest(tx: Db, rows: ZarrCollection[]): Promise<ZarrCollection> {
    await this.#jobs.send(
      tx,
      rows.map(({ id, generation }) => ({ id, generation })),
    )
    return rows[0] as ZarrCollection
  }
}

export async function ownZarrCollection(db: Db, caller: Caller, id: string, { lock = false } = {}) {
  const query = db
    .select()
    .from(zarrCollections)
    .where(and(hasId(zarrCollections.id, id), ownedBy(caller, zarrCollections.accountId)))
  const [found] = await (lock ? query.for('no key update') : query)
  if (!found) throw notFound(`There is no Zarr collection ${id}.`)
  return found
}

export async function listZarrCollections(
  db: Db,
  caller: Caller,
  query: SearchQuery,
): Promise<Page<ZarrCollection>> {
  const { accountId, name, ordinal } = zarrCollections
  const rows = await db
    .select()
    .from(zarrCollections)
    .where(
      and(
        ownedBy(caller, accountId),
        contains(name, query.search),
        gt(ordinal, keyAfter(query, z.int()) ?? 0),
      ),
    )
    .orderBy(ordinal)
    .limit(query.count + 1)
  return pageOf(rows, query, (row) => row.ordinal)
}
