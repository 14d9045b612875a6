// The BYOC collection that a purchase fills.
import { badRequest } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import { OWN_BUCKET } from '../../platform/storage/index.js'
import { callerOf } from '../accounts/index.js'
import {
  type ByocBand,
  type ByocCollection,
  collectionsOf,
  createByocCollection,
  findByocCollection,
  hasTiles,
  updateByocCollection,
} from '../ingest/index.js'
import { byocBandsOf, type Layer } from './providers/provider.js'
import type { Purchase } from './tables.js'

type Target = Pick<Purchase, 'accountId' | 'collectionId'>

export async function findTarget(db: Db, { accountId, collectionId }: Target, { lock = false } = {}) {
  const found = await findByocCollection(db, callerOf(accountId), collectionId ?? '', { lock })
  if (found?.accountId !== accountId) throw badRequest(`The account has no BYOC collection ${collectionId}.`)
  return found
}

/** Bands are compared by the files that hold them, as their owner may have renamed them. */
async function misfitOf(
  db: Db,
  collection: ByocCollection,
  layers: readonly Pick<Layer, 'source'>[] | undefined,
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

export async function checkFit(db: Db, collection: ByocCollection, layers: Parameters<typeof misfitOf>[2]) {
  const misfit = await misfitOf(db, collection, layers)
  if (misfit) throw badRequest(`The collection ${collection.id} is neither empty nor compatible: ${misfit}.`)
}

export async function compatibleCollections(db: Db, accountId: string, layers: Layer[] | undefined) {
  const fitting: ByocCollection[] = []
  for (const collection of await collectionsOf(db, accountId)) {
    if (!(await misfitOf(db, collection, layers))) fitting.push(collection)
  }
  return fitting
}

/** Gives the id of a purchase's collection: a new one, or its own, which moves to our bucket if it is empty. */
export async function claimCollection(
  tx: Db,
  purchase: Purchase,
  layers: Layer[] | undefined,
): Promise<string> {
  const { accountId, name, input } = purchase
  const bands = layers?.some(({ unlisted }) => unlisted) ? undefined : layers?.flatMap(byocBandsOf)
  if (!purchase.collectionId) {
    // A copy from a catalog is to give scripts the values that an import of the same items would.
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

/** Locks a purchase's collection for a tile with these bands, which become its own if it has none yet. */
export async function lockForTile(tx: Db, purchase: Purchase, bands: ByocBand[]): Promise<ByocCollection> {
  const collection = await findTarget(tx, purchase, { lock: true })
  if (collection.s3Bucket !== OWN_BUCKET) throw badRequest('The collection has moved to another bucket.')
  if (collection.bands.length === 0) await updateByocCollection(tx, collection, { ...collection, bands })
  return collection
}
