import { and, or, type SQL, sql } from 'drizzle-orm'
import type { CollectionFields } from '../../../engine/image/item.js'
import type { Database } from '../../../platform/database/index.js'
import { collectionFieldsOf } from '../collection-fields.js'
import type { StacItem } from '../stac.js'
import type { Collection, CollectionHead } from '../store/collections.js'
import { items } from '../tables.js'
import { type Criteria, itemsDuring, itemsWithin } from './conditions.js'
import { checkCostLimit, stepsIn } from './cost-limit.js'
import { filterSql } from './filter.js'
import { ITEM_PROPERTIES } from './property-map.js'

export interface SceneQuery extends Criteria {
  /** In percent. An item that states no cloud cover passes. */
  maxCloudCover?: number | undefined
  /** `mostRecent` by default. */
  order?: keyof typeof ORDERS | undefined
  limit: number
}

export interface Scene {
  item: StacItem
  /** The item's datetime or else its start, in milliseconds since 1970. */
  time: number
  /** Increases with every write to the item, and is unique on the server. */
  revision: number
  collectionVersion: string
  collection: CollectionFields
}

const ORDERS = {
  mostRecent: sql`${items.datetime} desc`,
  leastRecent: sql`${items.datetime} asc`,
  leastCC: sql`${items.cloudCover} asc nulls last, ${items.datetime} desc`,
}

/**
 * Items to process, topmost first. If two are equal, the one written later comes first. An undated item matches
 * every time range. Do not call this inside a transaction.
 */
export async function findScenes(
  database: Database,
  collection: Collection,
  query: SceneQuery,
): Promise<Scene[]> {
  const { maxCloudCover, filter, order = 'mostRecent', limit } = query
  const during = itemsDuring([collection], query)
  const indexed = and(itemsWithin([collection], query), during && or(during, sql`${items.undated}`)) as SQL
  await checkCostLimit(database, [collection], indexed, stepsIn(filter))
  const where = and(
    indexed,
    maxCloudCover === undefined ? undefined : sql`(${items.cloudCover} <= ${maxCloudCover}) is not false`,
    filter === undefined ? undefined : filterSql(filter, ITEM_PROPERTIES),
  )
  const rows = await database.queryWithTimeout<{ body: string; time: number; revision: string }>(sql`
    select body, revision, floor(extract(epoch from datetime) * 1000)::float8 as time
    from ${items} where ${where} order by ${ORDERS[order]}, revision desc limit ${limit}`)
  const fields = collectionFieldsOf(collection)
  return rows.map(({ body, time, revision }) => ({
    item: JSON.parse(body),
    time,
    revision: Number(revision),
    collectionVersion: collection.version,
    collection: fields,
  }))
}

/** The UTC days on which a collection has items, latest first. Each day costs one index lookup. */
export async function sceneDays(
  database: Database,
  { key }: CollectionHead,
  limit: number,
): Promise<string[]> {
  const latestBefore = (end: SQL) => sql`(
    select date_trunc('day', max(datetime), 'UTC') from ${items} where collection = ${key} and datetime < ${end})`
  const rows = await database.queryWithTimeout<{ day: string }>(sql`
    with recursive days (start) as (
      select ${latestBefore(sql`'infinity'`)}
      union all select ${latestBefore(sql`days.start`)} from days where start is not null)
    select to_char(start at time zone 'UTC', 'YYYY-MM-DD') as day from days where start is not null limit ${limit}`)
  return rows.map(({ day }) => day)
}
