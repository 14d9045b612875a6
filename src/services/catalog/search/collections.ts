import { and, eq, sql } from 'drizzle-orm'
import { type Database, isAnyOf } from '../../../platform/database/index.js'
import type { Caller } from '../../../platform/http/index.js'
import type { Extent } from '../stac.js'
import { visibleTo } from '../store/collections.js'
import { updateExtents } from '../store/extents.js'
import { collections } from '../tables.js'
import { type Criteria, spatialFilter, temporalFilter } from './conditions.js'
import { filterSql } from './filter.js'
import { commas } from './operands.js'
import { type Page, type PageRequest, readPage, sortKeys } from './paging.js'
import { COLLECTION_PROPERTIES } from './property-map.js'

export interface StoredCollection {
  id: string
  public: boolean
  body: string
  /** The extent of its items. Null only while another request computes it for the first time. */
  extent: Extent | null
}

export async function searchCollections(
  database: Database,
  caller: Caller | undefined,
  request: Criteria & PageRequest,
): Promise<Page<StoredCollection>> {
  const { ids, time, filter, sortby = [] } = request
  const candidates = and(visibleTo(caller), ids && isAnyOf(collections.id, ids))
  const conditions = and(
    candidates,
    spatialFilter(sql`${collections.geometry}`, request),
    temporalFilter(COLLECTION_PROPERTIES.period, time),
    filter === undefined ? undefined : filterSql(filter, COLLECTION_PROPERTIES),
  )
  const order = [...sortby, { field: 'id', direction: 'asc' } as const]
  const keys = order.flatMap((sort) => sortKeys(sort, COLLECTION_PROPERTIES))
  await updateExtents(database.db, candidates)
  return readPage<StoredCollection>(keys, request, {
    select: ({ position, where, orderBy, limit }) =>
      database.queryWithTimeout(sql`
        select id, public, body, extent, ${position} as position from ${collections}
        where ${and(conditions, where)} order by ${commas(orderBy)} ${limit}`),
    async count() {
      const query = sql`select count(*)::integer from ${collections} where ${conditions}`
      return (await database.queryWithTimeout<{ count: number }>(query))[0]?.count
    },
  })
}

/** The first collections by id, for the landing page. */
export function collectionTitles({ db }: Database, caller: Caller | undefined, limit: number) {
  return db
    .select({ id: collections.id, title: sql<string | null>`${collections.properties} ->> 'title'` })
    .from(collections)
    .where(visibleTo(caller))
    .orderBy(collections.id)
    .limit(limit)
}

/**
 * The extent of a collection's items, or its declared extent if it is empty. Do not call this inside a
 * transaction.
 */
export async function currentExtent({ db }: Database, { key }: { key: number }): Promise<Extent | undefined> {
  await updateExtents(db, eq(collections.key, key))
  const [row] = await db
    .select({ extent: collections.extent })
    .from(collections)
    .where(eq(collections.key, key))
  return row?.extent ?? undefined
}
