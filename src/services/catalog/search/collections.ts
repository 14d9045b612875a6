import { and, eq, sql } from 'drizzle-orm'
import type { Database } from '../../../platform/database/index.js'
import type { Caller } from '../../../platform/http/index.js'
import type { Extent } from '../stac.js'
import { visibleTo } from '../store/collections.js'
import { settleExtents } from '../store/extents.js'
import { collections } from '../tables.js'
import { type Criteria, inPeriod, inPlace } from './conditions.js'
import { filterSql } from './filter.js'
import { commas, isAnyOf } from './operands.js'
import { type Page, type PageRequest, readPage, sortKeys } from './paging.js'
import { COLLECTION_VOCABULARY } from './vocabulary.js'

export interface StoredCollection {
  id: string
  public: boolean
  body: string
  /** Of its items. Null only while another request is working it out for the first time. */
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
    inPlace(sql`${collections.geometry}`, request),
    inPeriod(COLLECTION_VOCABULARY.period, time),
    filter === undefined ? undefined : filterSql(filter, COLLECTION_VOCABULARY),
  )
  const order = [...sortby, { field: 'id', direction: 'asc' } as const]
  const keys = order.flatMap((sort) => sortKeys(sort, COLLECTION_VOCABULARY))
  await settleExtents(database.db, candidates)
  return readPage<StoredCollection>(keys, request, {
    select: ({ position, where, orderBy, limit }) =>
      database.bounded(sql`
        select id, public, body, extent, ${position} as position from ${collections}
        where ${and(conditions, where)} order by ${commas(orderBy)} ${limit}`),
    async count() {
      const query = sql`select count(*)::integer from ${collections} where ${conditions}`
      return (await database.bounded<{ count: number }>(query))[0]?.count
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

/** The extent of a collection's items, or its declared one while it has none. Not inside a transaction. */
export async function currentExtent({ db }: Database, { key }: { key: number }): Promise<Extent | undefined> {
  await settleExtents(db, eq(collections.key, key))
  const [row] = await db
    .select({ extent: collections.extent })
    .from(collections)
    .where(eq(collections.key, key))
  return row?.extent ?? undefined
}
