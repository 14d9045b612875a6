import { type Column, type SQL, sql } from 'drizzle-orm'
import { z } from 'zod'
import { badRequest } from '../../errors.js'
import type { Call } from '../../platform/http/index.js'

/** A larger `count` is lowered, not refused. */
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
  try {
    return schema.parse(JSON.parse(Buffer.from(viewtoken, 'base64url').toString()))
  } catch {
    throw badRequest('The viewtoken is not one that this list gave, in this order.')
  }
}

/** Takes one row more than was asked for, as the sign that there is another page. */
export function pageOf<Row>(
  rows: Row[],
  { count }: PageQuery,
  keyOf: (row: Row) => string | number,
): Page<Row> {
  const last = rows.length > count ? rows[count - 1] : undefined
  return {
    rows: rows.slice(0, count),
    nextToken: last && Buffer.from(JSON.stringify(keyOf(last))).toString('base64url'),
  }
}

export const contains = (column: Column, text = ''): SQL => sql`strpos(lower(${column}), lower(${text})) > 0`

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
