import { eq, or, type SQL, sql } from 'drizzle-orm'
import { type JsonObject, withNumbers } from '../../../engine/exact-json.js'
import { badRequest, conflict, forbidden, notFound } from '../../../errors.js'
import { type Db, Statement } from '../../../platform/database/index.js'
import { type Caller, validate } from '../../../platform/http/index.js'
import { ownedBy, owns } from '../../accounts/index.js'
import { CollectionSchema, type CollectionSettings, STAC_VERSION, type StacCollection } from '../stac.js'
import { collections } from '../tables.js'
import type { CollectionRef } from './items.js'
import { DURATION, type Reach } from './reach.js'
import { storedJson } from './stored-json.js'
import { sumOf, type Tally, talliesOfCollection } from './tallies.js'

/** The API that made a collection, and alone may edit it. */
export type Manager = 'byoc' | 'zarr' | 'batch'

/** A collection without its document. */
export interface CollectionHead extends CollectionRef, CollectionSettings {
  /** The owner, with whose bucket grants its assets are read. */
  accountId: string
  managedBy: Manager | null
  itemCount: number
  /** No item's period is longer. */
  longestMicroseconds: number
  /** It may be wider than the items are, after some were removed. */
  reach: Reach
  /** Changes with every write to the collection or to one of its items. */
  version: string
}

export interface Collection extends CollectionHead {
  /** As it was stored: its extent is the declared one. */
  document: StacCollection
}

export interface NewCollection extends Partial<CollectionSettings> {
  document: StacCollection
  accountId: string
  managedBy?: Manager | undefined
  folder?: string | undefined
}

export const visibleTo = (caller: Caller | undefined): SQL =>
  or(eq(collections.public, true), ownedBy(caller, collections.accountId)) as SQL

const { key, id, accountId, managedBy, defaultUnits, mosaicRule, revision } = collections
const HEAD = { key, id, accountId, managedBy, public: collections.public, defaultUnits, mosaicRule }

type HeadRow = Omit<CollectionHead, 'itemCount' | 'longestMicroseconds' | 'reach' | 'version'> & {
  revision: number
  tallies: Tally[]
}

function headOf({ revision, tallies, ...row }: HeadRow): CollectionHead {
  const { count, writes, added } = sumOf(tallies)
  const version = `${row.key}.${revision}.${writes}`
  return { ...row, itemCount: count, longestMicroseconds: added[DURATION] ?? 0, reach: added, version }
}

const HEAD_COLUMNS = `
  key, id, account_id as "accountId", managed_by as "managedBy", public, default_units as "defaultUnits",
  mosaic_rule as "mosaicRule", revision,
  (select coalesce(json_agg(tally), '[]') from collection_tallies as tally where collection = key) as tallies`
const HEADS_BY_ID = new Statement<HeadRow>(`select ${HEAD_COLUMNS} from collections where id = any($1)`)
const WHOLE_BY_ID = new Statement<HeadRow & { body: string }>(
  `select ${HEAD_COLUMNS}, body from collections where id = $1`,
)

const maySee = (caller: Caller | undefined, row: HeadRow) => row.public || owns(caller, row.accountId)

/** Those that the caller may see, of the named collections or of all. Nearly every request starts here. */
export async function visibleHeads(
  db: Db,
  caller: Caller | undefined,
  ids: string[] | undefined,
): Promise<CollectionHead[]> {
  if (!ids) return selectHeads(db, visibleTo(caller))
  const rows = await HEADS_BY_ID.run(db, [ids])
  return rows.filter((row) => maySee(caller, row)).map(headOf)
}

export async function selectHeads(db: Db, where: SQL | undefined): Promise<CollectionHead[]> {
  const rows = await db
    .select({ ...HEAD, revision, tallies: talliesOfCollection })
    .from(collections)
    .where(where)
  return rows.map(headOf)
}

/** A collection that the caller may see. For a job, the caller is `callerOf(accountId)`. */
export async function findCollection(
  db: Db,
  caller: Caller | undefined,
  id: string,
): Promise<Collection | undefined> {
  const [found] = await WHOLE_BY_ID.run(db, [id])
  if (!found || !maySee(caller, found)) return undefined
  const { body, ...row } = found
  return { ...headOf(row), document: JSON.parse(body) }
}

export const noSuchCollection = (id: string) => notFound(`There is no collection "${id}".`)

export async function visibleHead(db: Db, caller: Caller | undefined, id: string): Promise<CollectionHead> {
  const [head] = await visibleHeads(db, caller, [id])
  if (!head) throw noSuchCollection(id)
  return head
}

export async function ownHead(db: Db, caller: Caller, id: string): Promise<CollectionHead> {
  const head = await visibleHead(db, caller, id)
  if (owns(caller, head.accountId)) return head
  throw forbidden(`The collection "${id}" belongs to another account.`)
}

/** A collection whose document and items the caller may change through STAC. */
export async function editableHead(db: Db, caller: Caller, id: string): Promise<CollectionHead> {
  const head = await ownHead(db, caller, id)
  if (!head.managedBy) return head
  const api = { byoc: 'BYOC', zarr: 'Zarr', batch: 'Batch' }[head.managedBy]
  throw conflict(`The collection "${id}" was made by the ${api} API, and is changed through that.`)
}

/** Holds off other edits until the transaction ends, and gives what is stored now. */
export async function lockCollection(
  tx: Db,
  collection: CollectionRef,
): Promise<{ version: string; body: string }> {
  await tx.select({ key }).from(collections).where(eq(key, collection.key)).for('no key update')
  const [found] = await WHOLE_BY_ID.run(tx, [collection.id])
  if (found?.key !== collection.key) throw noSuchCollection(collection.id)
  return { version: headOf(found).version, body: found.body }
}

/** Throws a 409 if the id is taken, and leaves the transaction usable. */
export async function createCollection(tx: Db, { document, ...given }: NewCollection): Promise<Collection> {
  const managed = given.managedBy !== undefined
  const [created] = await tx
    .insert(collections)
    .values({
      ...given,
      ...documentColumns(document),
      id: document.id,
      public: given.public ?? false,
      defaultUnits: given.defaultUnits ?? (managed ? 'DN' : 'REFLECTANCE'),
      mosaicRule: given.mosaicRule ?? (managed ? 'cover' : 'fill'),
    })
    .onConflictDoNothing()
    .returning({ ...HEAD, body: collections.body })
  if (!created) throw conflict(`The collection id "${document.id}" is taken.`)
  const { body, ...row } = created
  return {
    ...row,
    document: JSON.parse(body),
    itemCount: 0,
    longestMicroseconds: 0,
    reach: [],
    version: `${row.key}.1.0`,
  }
}

export interface CollectionChanges extends Partial<CollectionSettings> {
  /** Replaces the whole document. */
  document?: StacCollection
  queryables?: JsonObject | null
}

export async function updateCollection(
  tx: Db,
  collection: CollectionRef,
  { document, ...changes }: CollectionChanges,
): Promise<void> {
  if (document && document.id !== collection.id) {
    throw badRequest(`A collection's id cannot change: this one is "${collection.id}".`)
  }
  await tx
    .update(collections)
    .set({ ...changes, ...(document && documentColumns(document)), revision: sql`${revision} + 1` })
    .where(eq(key, collection.key))
}

/** Its items go with it. No file is touched. */
export async function deleteCollection(tx: Db, collection: CollectionRef): Promise<void> {
  await tx.delete(collections).where(eq(key, collection.key))
}

const EVERYWHERE = { spatial: { bbox: [[-180, -90, 180, 90]] }, temporal: { interval: [[null, null]] } }

export function collectionBody(document: StacCollection): string {
  const { id, title } = validate(CollectionSchema, withNumbers(document), 'collection')
  const required = {
    type: 'Collection',
    stac_version: STAC_VERSION,
    id,
    description: title ?? id,
    license: 'other',
  }
  return storedJson({ ...required, ...document, extent: document.extent ?? EVERYWHERE })
}

function documentColumns(document: StacCollection) {
  const body = collectionBody(document)
  return { body, properties: sql`${body}::jsonb`, extentWrites: null }
}
