// Follows the links and pages of another STAC API. The caller sends the requests, with its own credentials.
import { isDeepStrictEqual } from 'node:util'
import { isJsonObject, type JsonObject } from '../../../engine/exact-json.js'
import type { Link } from '../stac.js'

export interface StacRequest {
  href: string
  /** GET by default. */
  method?: 'POST'
  body?: JsonObject | undefined
}

export const linksOf = ({ links }: JsonObject, ...rels: string[]): Link[] =>
  (Array.isArray(links) ? links : []).filter(
    (link) => isJsonObject(link) && typeof link.href === 'string' && rels.includes(String(link.rel)),
  )

/** Some APIs offer each link as HTML too. */
const isJson = ({ type }: Link) => type === undefined || /json/.test(String(type))

/** Links to the contents of a catalog or collection. An API's lists are complete; its child links may not be. */
export function contentsOf(document: JsonObject, { remote }: { remote: boolean }): Link[] {
  const [list] = remote ? linksOf(document, 'data', 'items').filter(isJson) : []
  return list ? [list] : linksOf(document, 'child', 'item').filter(isJson)
}

/** The request for the page after `page`, which was the response to `current` and held `count` records. */
export function nextPageRequest(
  current: StacRequest,
  page: JsonObject,
  count: number,
): StacRequest | undefined {
  const [link] = linksOf(page, 'next').filter(isJson)
  // Some servers link to a next page even from an empty one.
  if (!link || count === 0) return undefined
  const href = URL.canParse(link.href, current.href) ? new URL(link.href, current.href).href : link.href
  if (link.method !== 'POST') return { href }
  const body = isJsonObject(link.body) ? link.body : undefined
  return { href, method: 'POST', body: link.merge ? { ...current.body, ...body } : body }
}

/** Holds only what differs from the first request, because its geometry may be too large for a page token. */
interface Cursor {
  href: string
  changes?: JsonObject | undefined
}

/** One page of an item search. `cursor` is the `next` of the page before. A request with a body is a POST. */
export async function searchItems<Page extends JsonObject & { features: unknown[] }>(
  send: (href: string, body?: JsonObject) => Promise<Page>,
  first: StacRequest,
  cursor: unknown,
): Promise<{ page: Page; next: Cursor | undefined }> {
  const { href, changes } = (cursor as Cursor | undefined) ?? { href: first.href, changes: first.body && {} }
  const body = changes && { ...first.body, ...changes }
  const page = await send(href, body)
  const next = nextPageRequest({ href, body }, page, page.features.length)
  const changed = Object.entries(next?.body ?? {}).filter(
    ([name, value]) => !isDeepStrictEqual(value, first.body?.[name]),
  )
  return { page, next: next && { href: next.href, changes: next.method && Object.fromEntries(changed) } }
}

/** The `datetime` parameter of a search. */
export const datetimeInterval = (
  range?: { from?: string | null; to?: string | null } | null,
): string | undefined => (range?.from || range?.to ? `${range.from ?? '..'}/${range.to ?? '..'}` : undefined)
