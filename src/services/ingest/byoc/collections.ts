import { randomUUID } from 'node:crypto'
import { and, eq, gt, isNotNull, type SQL } from 'drizzle-orm'
import { badRequest, notFound } from '../../../errors.js'
import { contains, type Db, findRows } from '../../../platform/database/index.js'
import { type Caller, loadPage, type SearchQuery } from '../../../platform/http/index.js'
import { findOwned, ownedBy } from '../../accounts/index.js'
import * as catalog from '../../catalog/index.js'
import { editDocument } from '../common.js'
import { withBands } from '../stac-items.js'
import { type ByocCollection, type ByocTile, byocCollections, byocTiles } from '../tables.js'
import { type BandSetup, type ByocBand, dataTypeOf, updateBands } from './bands.js'
import { catalogRef, itemOf } from './item.js'

const TILES_PER_WRITE = 500

export interface CollectionFields {
  name: string
  s3Bucket: string
  /** Without any, the first tile defines them. */
  bands?: ByocBand[] | undefined
  noData?: number | null | undefined
}

export interface NewByocCollection extends CollectionFields {
  accountId: string
  id?: string
  kind?: ByocCollection['kind']
  settings?: Partial<catalog.CollectionSettings>
  /** Further fields of the STAC collection, such as its description. */
  document?: Partial<catalog.StacCollection>
}

/** The caller has checked that the account may read the bucket. */
export async function createByocCollection(tx: Db, given: NewByocCollection): Promise<ByocCollection> {
  const { id = randomUUID(), kind = 'byoc', accountId, name, s3Bucket, bands = [], noData = null } = given
  checkNoData({ bands, noData })
  const { key } = await catalog.createCollection(tx, {
    ...given.settings,
    accountId,
    managedBy: kind,
    document: describe({ ...given.document, id: `${kind}-${id}` }, name, bands),
  })
  const values = { id, kind, key, accountId, name, s3Bucket, bands, noData }
  const [created] = await tx.insert(byocCollections).values(values).returning()
  return created as ByocCollection
}

export interface Lookup {
  kind?: ByocCollection['kind']
  /** Code that writes a collection's items locks it first, so that they all use the same bands. */
  lock?: boolean
}

const isKind = (kind: Lookup['kind'] = 'byoc') => eq(byocCollections.kind, kind)

export const findByocCollection = (db: Db, caller: Caller, id: string, { kind, lock }: Lookup = {}) =>
  findOwned(db, caller, byocCollections, id, { where: isKind(kind), lock })

export async function findOwnCollection(db: Db, caller: Caller, id: string, lookup?: Lookup) {
  const found = await findByocCollection(db, caller, id, lookup)
  if (!found) throw notFound(`There is no collection ${id}.`)
  return found
}

export function listByocCollections(db: Db, caller: Caller, query: SearchQuery, { kind }: Lookup = {}) {
  const { accountId, name } = byocCollections
  const where = and(isKind(kind), ownedBy(caller, accountId), contains(name, query.search))
  return loadPage(db, byocCollections, where, query)
}

/** Only the collections that the account owns, even for the administrator. */
export const listAccountCollections = (db: Db, accountId: string): Promise<ByocCollection[]> =>
  findRows(
    db,
    byocCollections,
    and(isKind('byoc'), eq(byocCollections.accountId, accountId)),
    byocCollections.ordinal,
  )

export async function hasTiles(db: Db, { id }: ByocCollection, { ingested = false } = {}): Promise<boolean> {
  const where = and(eq(byocTiles.collectionId, id), ingested ? isNotNull(byocTiles.files) : undefined)
  return (await db.select({ id: byocTiles.id }).from(byocTiles).where(where).limit(1)).length > 0
}

/** Takes a locked collection. A change of bands also updates its items. */
export async function updateByocCollection(tx: Db, collection: ByocCollection, fields: CollectionFields) {
  const { name, s3Bucket, noData = null } = fields
  if (s3Bucket !== collection.s3Bucket && (await hasTiles(tx, collection))) {
    throw badRequest('The bucket can only be changed while the collection has no tiles.')
  }
  let bands = fields.bands ?? collection.bands
  if (fields.bands && (await hasTiles(tx, collection, { ingested: true })))
    bands = updateBands(collection.bands, fields.bands)
  checkNoData({ bands, noData })

  const updated = await saveCollection(tx, { ...collection, name, s3Bucket, bands, noData })
  if (sameSetup(updated, collection)) return
  for await (const tiles of ingestedTiles(tx, collection)) await publish(tx, updated, tiles)
}

export const sameSetup = (a: BandSetup, b: BandSetup): boolean =>
  a.noData === b.noData && JSON.stringify(a.bands) === JSON.stringify(b.bands)

/** Stores a collection's fields, here and in the catalog. */
export async function saveCollection(tx: Db, collection: ByocCollection): Promise<ByocCollection> {
  const { id, name, s3Bucket, bands, noData, maxMetersPerPixel } = collection
  await tx
    .update(byocCollections)
    .set({ name, s3Bucket, bands, noData, maxMetersPerPixel })
    .where(eq(byocCollections.id, id))
  await editDocument(tx, catalogRef(collection), (document) => describe(document, name, bands))
  return collection
}

/** Takes a locked collection. Also deletes its tiles and items, but not its files. */
export const deleteByocCollection = (tx: Db, collection: ByocCollection): Promise<void> =>
  catalog.deleteCollection(tx, catalogRef(collection))

export const publish = (tx: Db, collection: ByocCollection, tiles: ByocTile[]): Promise<void> =>
  catalog.upsertItems(
    tx,
    catalogRef(collection),
    tiles.map((tile) => itemOf(collection, tile)),
  )

/** The tiles that have an item, in batches. */
export async function* ingestedTiles(tx: Db, collection: ByocCollection): AsyncGenerator<ByocTile[]> {
  for (let after: number | undefined = 0; after !== undefined; ) {
    const { collectionId, files, ordinal } = byocTiles
    const where: SQL | undefined = and(eq(collectionId, collection.id), isNotNull(files), gt(ordinal, after))
    const tiles = await findRows(tx, byocTiles, where, ordinal).limit(TILES_PER_WRITE)
    if (tiles.length > 0) yield tiles
    after = tiles.at(-1)?.ordinal
  }
}

function checkNoData({ bands, noData }: BandSetup): void {
  const own = bands.find((band) => band.noData !== undefined)
  if (own && noData !== null) {
    throw badRequest(
      `Set noData for the collection or for its bands, not for both. The band ${own.name} has its own.`,
    )
  }
}

const describe = (document: catalog.StacCollection, title: string, bands: ByocBand[]) =>
  withBands(
    { ...document, title },
    bands.map((band) => ({ name: band.name, dataType: dataTypeOf(band) })),
  )
