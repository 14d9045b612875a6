// Page tokens for every list, and the `count`, `viewtoken` and `links` of Sentinel Hub's lists.
import { and, asc, type Column, desc, getTableColumns, gt, lt, type SQL } from 'drizzle-orm'
import type { PgTable } from 'drizzle-orm/pg-core'
import { z } from 'zod'
import { badRequest } from '../../errors.js'
import { type Db, findRows } from '../database/index.js'
import type { Call } from './route.js'

/** A token is the position in a list, as JSON in base64url. Clients keep tokens, so the format must not change. */
export const encodePageToken = (position: unknown): string =>
  Buffer.from(JSON.stringify(position)).toString('base64url')

/** Returns `undefined` if the token is malformed or its position does not match the schema. */
export function decodePageToken<Position>(token: string, schema: z.ZodType<Position>): Position | undefined {
  try {
    return schema.parse(JSON.parse(Buffer.from(token, 'base64url').toString()))
  } catch {
    return undefined
  }
}

export const invalidViewtoken = () =>
  badRequest('Invalid viewtoken. Use links.nextToken from the previous page, with the same sort.')

/** A larger `count` is lowered, not rejected. */
export const pageQueryUpTo = (maxCount: number) =>
  z.object({
    count: z.coerce
      .number()
      .int()
      .min(1)
      .default(100)
      .transform((count) => Math.min(count, maxCount)),
    viewtoken: z.string().optional(),
  })

export const PageQuery = pageQueryUpTo(1000)
export const SearchQuery = PageQuery.extend({ search: z.string().optional() })

export type PageQuery = z.infer<typeof PageQuery>
export type SearchQuery = z.infer<typeof SearchQuery>

export interface Page<Row> {
  rows: Row[]
  nextToken: string | undefined
}

/** The sort key of the last row that the caller has seen. */
export function keyAfter<Key>({ viewtoken }: PageQuery, schema: z.ZodType<Key>): Key | undefined {
  if (!viewtoken) return undefined
  const key = decodePageToken(viewtoken, schema)
  if (key === undefined) throw invalidViewtoken()
  return key
}

/** Select `count + 1` rows for this: the extra row shows that there is another page. */
export function pageOf<Row>(
  rows: Row[],
  { count }: PageQuery,
  keyOf: (row: Row) => string | number,
): Page<Row> {
  const last = rows.length > count ? rows[count - 1] : undefined
  return {
    rows: rows.slice(0, count),
    nextToken: last && encodePageToken(keyOf(last)),
  }
}

/** A page of a table's rows, in the order of a column whose values are unique. */
export async function loadPage<Table extends PgTable>(
  db: Db,
  table: Table,
  where: SQL | undefined,
  query: PageQuery,
  { by = 'ordinal', descending = false } = {},
): Promise<Page<Table['$inferSelect']>> {
  const column = getTableColumns(table)[by] as Column
  const [order, beyond] = descending ? [desc, lt] : [asc, gt]
  const after = keyAfter<string | number>(query, column.dataType === 'number' ? z.int() : z.string())
  const remaining = and(where, after === undefined ? undefined : beyond(column, after))
  const rows = await findRows(db, table, remaining, order(column)).limit(query.count + 1)
  return pageOf(rows, query, (row) => row[by] as string | number)
}

/** The `links` of a list at `path`. */
export function linksOf(
  { base, search }: Pick<Call, 'base' | 'search'>,
  path: string,
  { nextToken }: Page<unknown>,
) {
  const urlOf = (query: URLSearchParams) => `${base}${path}${query.size > 0 ? '?' : ''}${query}`
  return {
    '@id': urlOf(search),
    currentToken: search.get('viewtoken') ?? undefined,
    nextToken,
    next: nextToken && urlOf(new URLSearchParams({ ...Object.fromEntries(search), viewtoken: nextToken })),
  }
}
