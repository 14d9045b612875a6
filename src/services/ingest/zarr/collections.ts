import { randomUUID } from 'node:crypto'
import { and, eq } from 'drizzle-orm'
import type { Crs } from '../../../engine/geo/crs.js'
import { notFound } from '../../../errors.js'
import { contains, type Db } from '../../../platform/database/index.js'
import { type Caller, loadPage, type SearchQuery } from '../../../platform/http/index.js'
import type { TaskKind } from '../../../platform/jobs/index.js'
import { findOwned, ownedBy } from '../../accounts/index.js'
import { createCollection, deleteCollection } from '../../catalog/index.js'
import { editDocument } from '../common.js'
import { type ZarrCollection, zarrCollections } from '../tables.js'

export interface NewZarrCollection {
  accountId: string
  name: string
  s3Bucket: string
  /** Of the group: empty, or ending in a slash. */
  path: string
  crs?: Crs | null | undefined
}

type Ingestion = Pick<TaskKind<ZarrCollection>, 'add' | 'cancel'>

export const catalogRef = ({ key, id }: ZarrCollection) => ({ key, id: `zarr-${id}` })

/** Changes to Zarr collections, each in the caller's transaction. */
export class ZarrCollections {
  readonly #ingestion: Ingestion

  constructor(ingestion: Ingestion) {
    this.#ingestion = ingestion
  }

  /** Starts the ingestion. The caller has checked that the account may read the store. */
  async create(tx: Db, given: NewZarrCollection): Promise<ZarrCollection> {
    const id = randomUUID()
    const document = { id: `zarr-${id}`, title: given.name }
    const { key } = await createCollection(tx, { accountId: given.accountId, managedBy: 'zarr', document })
    const values = { ...given, id, key }
    return this.#ingest(tx, await tx.insert(zarrCollections).values(values).returning())
  }

  /** Its items stay as they are until the store has been read again. */
  async reingest(tx: Db, { id }: ZarrCollection): Promise<ZarrCollection> {
    const rows = await tx
      .update(zarrCollections)
      .set({ status: 'INGESTING' })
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
    const [collection] = rows as [ZarrCollection]
    await this.#ingestion.cancel(tx, collection)
    await this.#ingestion.add(tx, collection, [{ key: '' }])
    return collection
  }
}

export async function findOwnZarrCollection(db: Db, caller: Caller, id: string, { lock = false } = {}) {
  const found = await findOwned(db, caller, zarrCollections, id, { lock })
  if (!found) throw notFound(`There is no Zarr collection ${id}.`)
  return found
}

export function listZarrCollections(db: Db, caller: Caller, query: SearchQuery) {
  const { accountId, name } = zarrCollections
  return loadPage(db, zarrCollections, and(ownedBy(caller, accountId), contains(name, query.search)), query)
}
