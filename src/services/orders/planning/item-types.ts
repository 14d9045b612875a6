// How a collection can be ordered: its aliases, bundles, harmonization and basemap grid.
import { arrayContains, eq } from 'drizzle-orm'
import { z } from 'zod'
import { forbidden, notFound } from '../../../errors.js'
import { type Db, findRow, findRows } from '../../../platform/database/index.js'
import type { Caller } from '../../../platform/http/index.js'
import { ADMIN, owns } from '../../accounts/index.js'
import { type Collection, findCollection } from '../../catalog/index.js'
import { invalidField } from '../errors.js'
import { itemTypes } from '../tables.js'

const label = z.string().regex(/^\w[\w.-]{0,99}$/, 'may hold only letters, digits, ".", "_" and "-"')

/** For each target sensor, the rules to try in turn. A band is named as in an evalscript, or as b1, b2, ... */
export const harmonizationSchema = z.record(
  z.string(),
  z.array(
    z.strictObject({
      /** The rule holds for every item when this is absent. */
      instrument: z.string().optional(),
      bands: z.record(z.string(), z.strictObject({ gain: z.number(), offset: z.number().default(0) })),
    }),
  ),
)

export const profileSchema = z.strictObject({
  aliases: z.array(label).max(20).default([]),
  /** Asset keys, in the order of their bands. */
  bundles: z
    .record(label, z.array(z.string()).min(1).max(200))
    .refine((bundles) => !('all' in bundles), 'the bundle "all" always exists, and cannot be redefined')
    .default({}),
  harmonization: harmonizationSchema.default({}),
  basemap: z
    .strictObject({
      bundle: label.default('all'),
      level: z.int().min(0).max(22).default(15),
      quad_size: z.literal([256, 512, 1024, 2048, 4096, 8192]).default(4096),
    })
    .prefault({}),
})

export type Profile = z.output<typeof profileSchema>

export interface ItemType {
  collection: Collection
  profile: Profile
}

async function withProfile(db: Db, collection: Collection): Promise<ItemType> {
  const row = await findRow(db, itemTypes, eq(itemTypes.collection, collection.key))
  return { collection, profile: row?.profile ?? profileSchema.parse({}) }
}

export async function loadItemType(db: Db, caller: Caller, collectionId: string): Promise<ItemType> {
  const collection = await findCollection(db, caller, collectionId)
  if (!collection) throw notFound(`There is no collection "${collectionId}".`)
  return withProfile(db, collection)
}

export async function setProfile(
  db: Db,
  caller: Caller,
  collectionId: string,
  profile: Profile,
): Promise<void> {
  const { collection } = await loadItemType(db, caller, collectionId)
  if (!owns(caller, collection.accountId)) {
    throw forbidden(`The collection "${collectionId}" belongs to another account.`)
  }
  const fields = { aliases: profile.aliases, profile }
  await db
    .insert(itemTypes)
    .values({ collection: collection.key, collectionId, ...fields })
    .onConflictDoUpdate({ target: itemTypes.collection, set: fields })
}

/** By collection id, or else by alias: the caller's own first, then the administrator's, so nobody can hijack a name. */
export async function findItemType(db: Db, caller: Caller, name: string, field: string): Promise<ItemType> {
  const named = await findCollection(db, caller, name)
  if (named) return withProfile(db, named)
  const candidates: Collection[] = []
  for (const row of await findRows(db, itemTypes, arrayContains(itemTypes.aliases, [name]))) {
    const collection = await findCollection(db, caller, row.collectionId)
    if (collection) candidates.push(collection)
  }
  const ownedBy = ({ accountId }: Caller) =>
    candidates.filter((collection) => collection.accountId === accountId)
  const [found, rival] = [ownedBy(caller), ownedBy(ADMIN), candidates].find((some) => some.length > 0) ?? []
  if (!found) throw invalidField(field, `there is no collection or alias "${name}". See /stac/collections.`)
  if (rival)
    throw invalidField(
      field,
      `"${name}" is an alias of both "${found.id}" and "${rival.id}". Name the collection.`,
    )
  return withProfile(db, found)
}
