import { isJsonObject, type JsonObject } from '../../../engine/exact-json.js'
import type { Link } from '../stac.js'
import type { PageRequest } from './job.js'

export const linksOf = ({ links }: JsonObject, ...rels: string[]): Link[] =>
  (Array.isArray(links) ? links : []).filter(
    (link) => isJsonObject(link) && typeof link.href === 'string' && rels.includes(String(link.rel)),
  )

/** Some APIs offer each link as HTML too. */
const isJson = ({ type }: Link) => type === undefined || /json/.test(String(type))

/** What a catalog or collection leads to. An API's lists are complete, where its child links may not be. */
export function contentsOf(document: JsonObject, { remote }: { remote: boolean }): Link[] {
  const [list] = remote ? linksOf(document, 'data', 'items').filter(isJson) : []
  return list ? [list] : linksOf(document, 'child', 'item').filter(isJson)
}

/** The link to the next page, and how to fetch it after a page that was fetched with `previous`. */
export function nextOf(
  page: JsonObject,
  previous?: PageRequest,
): { href: string; request: PageRequest } | undefined {
  const [link] = linksOf(page, 'next').filter(isJson)
  if (!link) return undefined
  const given = isJsonObject(link.body) ? link.body : undefined
  const body = link.merge ? { ...previous?.body, ...given } : given
  return { href: link.href, request: link.method === 'POST' ? { method: 'POST', body } : { method: 'GET' } }
}
