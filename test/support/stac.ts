import { unique } from './server.js'

export const point = (x, y) => ({ type: 'Point', coordinates: [x, y] })

export const box = (west, south, east, north) => ({
  type: 'Polygon',
  coordinates: [
    [
      [west, south],
      [east, south],
      [east, north],
      [west, north],
      [west, south],
    ],
  ],
})

export const item = (id, properties = {}, more = {}) => ({
  type: 'Feature',
  stac_version: '1.1.0',
  id,
  geometry: point(10, 50),
  properties: { datetime: '2020-06-01T12:00:00Z', ...properties },
  assets: {},
  links: [],
  ...more,
})

/** Returns the response's body, or throws the server's error. */
export function ok(reply) {
  if (reply.status >= 300) throw new Error(`${reply.status}: ${reply.text}`)
  return reply.body
}

/** A new collection that holds these items, and ways to search it. */
export async function collectionOf(owner, features = [], { document = {}, settings = '' } = {}) {
  const id = document.id ?? unique('collection')
  const path = `/stac/collections/${encodeURIComponent(id)}`
  ok(await owner.post(`/stac/collections?${settings}`, { id, ...document }))
  ok(await owner.post(`${path}/items`, { type: 'FeatureCollection', features }))
  const search = (request = {}) => owner.post('/stac/search', { collections: [id], limit: 1000, ...request })
  const order = async (request) => ok(await search(request)).features.map((found) => found.id)
  return { id, path, search, order, ids: async (request) => (await order(request)).sort() }
}

export const linkOf = (document, rel) => document.links.find((link) => link.rel === rel)

/** A page and those that follow it along `rel`. */
export async function pagesFrom(client, first, rel = 'next') {
  const pages = [ok(first)]
  for (let link = linkOf(pages[0], rel); link; link = linkOf(pages.at(-1), rel)) {
    pages.push(ok(await client.send(link.method, link.href, link.body)))
  }
  return pages
}

export const idsOf = (...pages) =>
  pages.flatMap((page) => (page.features ?? page.collections).map(({ id }) => id))
