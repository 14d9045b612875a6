import { and, asc, desc, eq, getTableColumns, gte, inArray, lte, or, type SQL, sql } from 'drizzle-orm'
import { z } from 'zod'
import type { Db } from '../../../platform/database/index.js'
import { type Caller, decodePageToken, encodePageToken } from '../../../platform/http/index.js'
import { hasId, ownedBy } from '../../accounts/index.js'
import { invalidField } from '../errors.js'
import { orders } from '../tables.js'
import type { ListQuery } from './schemas.js'

const { results: _, ...SUMMARY } = getTableColumns(orders)
const SORT_KEYS = {
  name: 'name',
  state: 'state',
  created_on: 'created',
  last_modified: 'modified',
  id: 'id',
} as const

export async function listOrders(db: Db, caller: Caller, query: ListQuery) {
  const sort = [...query.sort_by, 'id'].map((term) => {
    const [name, direction] = term.toLowerCase().split(' ')
    const key = SORT_KEYS[name as keyof typeof SORT_KEYS]
    return { key, column: orders[key], descending: direction === 'desc' }
  })
  const last = query.page_marker === undefined ? undefined : readMarker(query.page_marker, sort.length)
  const after = sort.map(({ column, descending }, i) => {
    const ties = sort.slice(0, i).map((earlier, k) => sql`${earlier.column} = ${last?.[k]}`)
    return and(...ties, descending ? sql`${column} < ${last?.[i]}` : sql`${column} > ${last?.[i]}`)
  })
  const rows = await db
    .select(SUMMARY)
    .from(orders)
    .where(and(ownedBy(caller, orders.accountId), filterOf(caller, query), last && or(...after)))
    .orderBy(...sort.map(({ column, descending }) => (descending ? desc(column) : asc(column))))
    .limit(query.page_size + 1)
  const page = rows.slice(0, query.page_size)
  const values = rows.length > page.length && sort.map(({ key }) => page.at(-1)?.[key])
  return { page, marker: values ? encodePageToken(values) : undefined }
}

function readMarker(marker: string, length: number): string[] {
  const values = decodePageToken(marker, z.array(z.string()).length(length))
  if (!values) throw invalidField('page_marker', 'is invalid. Use _links.next from the previous page.')
  return values
}

function filterOf(caller: Caller, query: ListQuery): SQL | undefined {
  const { source_type, state, name, name__contains, user_id = caller.accountId } = query
  const during = (
    column: typeof orders.created | typeof orders.modified,
    [from, to]: (Date | undefined)[] = [],
  ) => and(from && gte(column, from), to && lte(column, to))
  return and(
    source_type === 'all' ? undefined : eq(orders.sourceType, source_type),
    state && inArray(orders.state, state),
    name === undefined ? undefined : eq(orders.name, name),
    name__contains === undefined ? undefined : sql`strpos(${orders.name}, ${name__contains}) > 0`,
    during(orders.created, query.created_on),
    during(orders.modified, query.last_modified),
    user_id === 'all' ? undefined : hasId(orders.accountId, user_id),
    // No order is hosted or has a named destination.
    query.hosting || query.destination_ref ? sql`false` : undefined,
  )
}
