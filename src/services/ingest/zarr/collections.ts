import { randomUUID } from 'node:crypto'
import { and, eq } from 'drizzle-orm'
import type { Crs } from '../../../engine/geo/crs.js'
import { notFound } from '../../../errors.js'
import { contains, type Db } from '../../../platform/database/index.js'
import { type Caller, loadPage, type SearchQuery } from '../../../platform/http/index.js'
import type { TaskKind } from '../../../platform/jobs/index.js'
import { findOwned, ownedBy } from '../../accounts/index.js'
import { createCollection } from '../../catalog/index.js'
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

export type Ingestion = Pick<TaskKind<ZarrCollection>, 'add' | 'cancel'>

export const catalogRef = ({ key, id }: ZarrCollection) => ({ key, id: `zarr-${id}` })

/** Starts the ingestion. The caller has checked that the account may read the store. */
export async function create(tx: Db, ingestion: Ingestion, given: NewZarrCollection) {
  const id = randomUUID()
  const document = { id: `zarr-${id}`, title: given.name }
  const { key } = await createCollection(tx, { accountId: given.accountId, managedBy: 'zarr', document })
  const values = { ...given, id, key }
  const [collection] = (await tx.insert(zarrCollections).values(values).returning()) as [ZarrCollection]
  await ingestion.add(tx, collection)
  return collection
}

export const update = (tx: Db, { id }: ZarrCollection, changes: Partial<ZarrCollection>) =>
  tx.update(zarrCollections).set(changes).where(eq(zarrCollections.id, id))

/** Takes a locked collection. Its items stay as they are until the store has been read again. */
export async function reingest(tx: Db, ingestion: Ingestion, collection: ZarrCollection) {
  await update(tx, collection, { status: 'INGESTING' })
  await ingestion.cancel(tx, collection)
  await ingestion.add(tx, collection)
  return { ...collection, status: 'INGESTING' } as const
}

export async function rename(tx: Db, collection: ZarrCollection, name: string): Promise<void> {
  await update(tx, collection, { name })
  await editDocument(tx, catalogRef(collection), (document) => ({ ...document, title: name }))
}

export async function findOwn(db: Db, caller: Caller, id: string, { lock = false } = {}) {
  const found = await findOwned(db, caller, zarrCollections, id, { lock })
  if (!found) throw notFound(`There is no Zarr collection ${id}.`)
  return found
}

export function list(db: Db, caller: Caller, query: SearchQuery) {
  const { accountId, name } = zarrCollections
  return loadPage(db, zarrCollections, and(ownedBy(caller, accountId), contains(name, query.search)), query)
}
