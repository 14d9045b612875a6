import { and, type SQL, sql } from 'drizzle-orm'
import { type Database, type Db, Statement } from '../../../platform/database/index.js'
import type { CollectionHead } from '../store/collections.js'
import { items } from '../tables.js'
import { checkBudget, itemCountOf, stepsIn } from './budget.js'
import { type Criteria, isInSmallPlace, itemsDuring, itemsSince, itemsWithin, placeOf } from './conditions.js'
import { filterSql } from './filter.js'
import { commas } from './operands.js'
import { type Page, type PageRequest, readPage, type SortKey, sortKeys } from './paging.js'
import { recentWindow } from './shortcut.js'
import { ITEM_VOCABULARY } from './vocabulary.js'

/** `numberMatched` is given when it takes no more rows than these to count. */
const COUNTED = { inSmallScope: 10_000, inLargeScope: 1000 }
/** A filter is first tried on this many of the newest items. */
const NEWEST_TRIED = 3000

const ONE_ITEM = 'select body, revision from items where collection = $1 and id = $2'
const ITEM = new Statement<{ body: string; revision: string }>(ONE_ITEM)
const ITEM_TO_CHANGE = new Statement<{ body: string; revision: string }>(`${ONE_ITEM} for update`)

export interface StoredItem {
  collection: number
  id: string
  body: string
}

/** The criteria as SQL: what indexes can answer, and what must be tested item by item. */
export async function itemConditions(
  database: Database,
  scope: CollectionHead[],
  criteria: Criteria,
  otherSteps = 0,
) {
  const { filter } = criteria
  const indexed = and(itemsWithin(scope, criteria), itemsDuring(scope, criteria)) as SQL
  const tested = filter === undefined ? sql`true` : filterSql(filter, ITEM_VOCABULARY)
  await checkBudget(database, scope, indexed, stepsIn(filter) + otherSteps)
  return { indexed, tested, all: sql`${indexed} and ${tested}` }
}

export async function searchItems(
  database: Database,
  scope: CollectionHead[],
  request: Criteria & PageRequest,
): Promise<Page<StoredItem>> {
  const { sortby = [{ field: 'datetime', direction: 'desc' }] } = request
  const chosen = sortby.flatMap((sort) => sortKeys(sort, ITEM_VOCABULARY))
  const direction = sortby.at(-1)?.direction ?? 'asc'
  const keys: SortKey[] = [
    ...chosen,
    ...(sortby.some(({ field }) => field === 'id')
      ? []
      : sortKeys({ field: 'id', direction }, ITEM_VOCABULARY)),
    { sql: sql`${items.collection}`, type: 'integer', descending: direction === 'desc', nullable: false },
  ]
  const conditions = await itemConditions(
    database,
    scope,
    request,
    chosen.filter((key) => key.nullable).length,
  )
  const { limit, token, filter } = request
  const shortcuts = !request.sortby && !token && itemCountOf(scope) > COUNTED.inSmallScope
  const recent = shortcuts ? recentWindow(scope, request, limit) : undefined
  let plentiful = false
  return readPage<StoredItem>(keys, request, {
    async select({ position, where, orderBy, limit: bounds }) {
      const read = (source: SQL, condition: SQL | undefined) =>
        database.bounded<StoredItem & { position: string[] }>(sql`
          select collection, id, body, ${position} as position from ${source}
          where ${condition} order by ${commas(orderBy)} ${bounds}`)
      let newest: SQL | undefined
      if (recent) {
        newest = sql`select * from ${items} where ${conditions.indexed} and ${itemsSince(recent.from, request)} offset 0`
      } else if (shortcuts && filter !== undefined && !placeOf(request)) {
        newest = sql`select * from ${items} where ${conditions.indexed} order by ${commas(orderBy)} limit ${NEWEST_TRIED}`
      }
      const rows = newest ? await read(sql`(${newest}) as ${items}`, conditions.tested) : []
      if (rows.length <= limit) return read(sql`${items}`, and(conditions.all, where))
      plentiful = (recent?.expected ?? 0) > 2 * COUNTED.inLargeScope
      return rows
    },
    count: async () => (plentiful ? undefined : countIfCheap(database, scope, request, conditions)),
  })
}

async function countIfCheap(
  database: Database,
  scope: CollectionHead[],
  criteria: Criteria,
  { indexed, tested }: { indexed: SQL; tested: SQL },
): Promise<number | undefined> {
  const { ids, bbox, intersects, time, filter } = criteria
  const total = itemCountOf(scope)
  const place = bbox ?? intersects
  if (!ids && !place && !time && filter === undefined) return total
  const narrow = ids ?? (place ? isInSmallPlace(criteria) : time)
  const small = total <= COUNTED.inSmallScope
  if (!narrow && !small) return undefined
  const most = small ? COUNTED.inSmallScope : COUNTED.inLargeScope
  const [row] = await database.bounded<{ read: number; matched: number }>(sql`
    select count(*)::integer as read, count(*) filter (where passes)::integer as matched
    from (select ${tested} as passes from ${items} where ${indexed} limit ${most + 1}) as candidates`)
  return row && row.read <= most ? row.matched : undefined
}

/** The values that a property has, as JSON text and in order. `date` is the day of `datetime`, in UTC. */
export async function distinctValues(
  database: Database,
  scope: CollectionHead[],
  property: string,
  request: Criteria & PageRequest,
): Promise<Page<{ value: string }>> {
  const { all } = await itemConditions(database, scope, request, 1)
  const value =
    property === 'date' ? sql`to_jsonb((${items.datetime} at time zone 'UTC')::date)` : jsonValueOf(property)
  const vocabulary = { ...ITEM_VOCABULARY, property: () => ({ kind: 'json' as const, sql: sql`found` }) }
  const keys: SortKey[] = [
    ...sortKeys({ field: property, direction: 'asc' }, vocabulary),
    { sql: sql`md5(found::text)`, type: 'text', descending: false, nullable: false },
  ]
  return readPage<{ value: string }>(keys, request, {
    select: ({ position, where, orderBy, limit }) =>
      database.bounded(sql`
        select found::text as value, ${position} as position
        from (select distinct ${value} as found from ${items} where ${all}) as everything
        where ${and(sql`found <> 'null'`, where)} order by ${commas(orderBy)} ${limit}`),
    count: async () => undefined,
  })
}

export function jsonValueOf(property: string): SQL {
  const { kind, sql: value, json } = ITEM_VOCABULARY.property(property)
  return json ?? (kind === 'json' ? value : sql`to_jsonb(${value})`)
}

export async function findItem(db: Db, collection: CollectionHead, id: string, { lock = false } = {}) {
  const query = lock ? ITEM_TO_CHANGE : ITEM
  const [item] = await query.run(db, [collection.key, id])
  return item && { body: item.body, revision: Number(item.revision) }
}
