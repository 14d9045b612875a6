// The BYOC collection that a purchase fills.
import { badRequest } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import { OWN_BUCKET } from '../../../platform/storage/index.js'
import { callerOf } from '../../accounts/index.js'
import {
  type ByocBand,
  type ByocCollection,
  createByocCollection,
  findByocCollection,
  hasTiles,
  listAccountCollections,
  updateByocCollection,
} from '../../ingest/index.js'
import { byocBandsOf, type TileFileSpec } from '../providers/provider.js'
import type { Purchase } from '../tables.js'

type Target = Pick<Purchase, 'accountId' | 'collectionId'>

export async function findTarget(db: Db, { accountId, collectionId }: Target, { lock = false } = {}) {
  const found = await findByocCollection(db, callerOf(accountId), collectionId ?? '', { lock })
  if (found?.accountId !== accountId) throw badRequest(`The account has no BYOC collection ${collectionId}.`)
  return found
}

/** Bands are compared by the files that hold them, as their owner may have renamed them. */
async function findIncompatibility(
  db: Db,
  collection: ByocCollection,
  layers: readonly Pick<TileFileSpec, 'source'>[] | undefined,
) {
  if (collection.s3Bucket !== OWN_BUCKET) {
    return (await hasTiles(db, collection)) ? `its tiles are in the bucket ${collection.s3Bucket}` : undefined
  }
  if (!layers || collection.bands.length === 0) return undefined
  const [held, given] = [collection.bands, layers].map((all) =>
    [...new Set(all.map(({ source }) => source))].sort().join(', '),
  )
  return held === given ? undefined : `its bands are those of ${held}, and this data has those of ${given}`
}

export async function checkFit(
  db: Db,
  collection: ByocCollection,
  layers: Parameters<typeof findIncompatibility>[2],
) {
  const incompatibility = await findIncompatibility(db, collection, layers)
  if (incompatibility)
    throw badRequest(`The collection ${collection.id} is neither empty nor compatible: ${incompatibility}.`)
}

export async function compatibleCollections(db: Db, accountId: string, layers: TileFileSpec[] | undefined) {
  const fitting: ByocCollection[] = []
  for (const collection of await listAccountCollections(db, accountId)) {
    if (!(await findIncompatibility(db, collection, layers))) fitting.push(collection)
  }
  return fitting
}

/** Returns the id of a new collection, or of the purchase's own. An empty one is moved to our bucket. */
export async function claimCollection(
  tx: Db,
  purchase: Purchase,
  layers: TileFileSpec[] | undefined,
): Promise<string> {
  const { accountId, name, input } = purchase
  const bands = layers?.some(({ unlisted }) => unlisted) ? undefined : layers?.flatMap(byocBandsOf)
  if (!purchase.collectionId) {
    // A copy from a catalog must give scripts the same values as an import of those items.
    const settings = {
      mosaicRule: 'fill',
      defaultUnits: input.provider === 'STAC' ? 'REFLECTANCE' : 'DN',
    } as const
    return (await createByocCollection(tx, { accountId, name, s3Bucket: OWN_BUCKET, settings, bands })).id
  }
  const collection = await findTarget(tx, purchase, { lock: true })
  await checkFit(tx, collection, layers)
  if (collection.s3Bucket !== OWN_BUCKET || collection.bands.length === 0) {
    await updateByocCollection(tx, collection, {
      name: collection.name,
      s3Bucket: OWN_BUCKET,
      bands: bands ?? [],
    })
  }
  return collection.id
}

/** Locks a purchase's collection before a tile is added. A collection with no bands takes these. */
export async function lockForTile(tx: Db, purchase: Purchase, bands: ByocBand[]): Promise<ByocCollection> {
  const collection = await findTarget(tx, purchase, { lock: true })
  if (collection.s3Bucket !== OWN_BUCKET) throw badRequest('The collection has moved to another bucket.')
  if (collection.bands.length === 0) await updateByocCollection(tx, collection, { ...collection, bands })
  return collection
}
