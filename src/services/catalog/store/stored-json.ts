import { type JsonObject, printExact } from '../../../engine/exact-json.js'
import type { Link } from '../stac.js'

// A document is stored as three lines of JSON text: its other fields, its assets and its links. A response changes
// only the last two, so it is built without parsing the document.

/** These links describe a document's position in a catalog, so they are replaced by ours. */
const STRUCTURAL = new Set([
  ...['self', 'root', 'parent', 'collection', 'child', 'item', 'items', 'next', 'prev'],
  ...['queryables', 'aggregate', 'aggregations'],
  ...['queryables', 'sortables'].map((name) => `http://www.opengis.net/def/rel/ogc/1.0/${name}`),
])

export function storedJson({ assets, links, ...rest }: JsonObject): string {
  const kept = ((links ?? []) as Link[]).filter(({ rel }) => !STRUCTURAL.has(rel))
  const middle = assets === undefined ? '' : `${ASSETS}${printExact(assets)}`
  return `${printExact(rest).slice(0, -1)}\n${middle}\n${LINKS}${printExact(kept)}}`
}

const ASSETS = ',"assets":'
const LINKS = ',"links":'

/** The stored text with more links in front of its own, and its assets' text passed through a function. */
export function servedJson(stored: string, links: Link[], editAssets: (assets: string) => string): string {
  const [rest, assets, own = ''] = stored.split('\n')
  const kept = own.slice(LINKS.length + 1, -2)
  const middle = assets ? ASSETS + editAssets(assets.slice(ASSETS.length)) : ''
  const separator = kept && links.length > 0 ? ',' : ''
  return `${rest}${middle}${LINKS}${JSON.stringify(links).slice(0, -1)}${separator}${kept}]}`
}
