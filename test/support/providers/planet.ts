import { createHash, randomUUID } from 'node:crypto'
import { check, createImage, FOOTPRINT, scene, startMockServer } from './mock-server.js'

export const PLANET_KEYS = { operator: 'planet-key-of-the-operator', caller: 'planet-key-of-the-caller' }

export const maskAt = (x, y, band) => (x + y + band) % 2

function matches(item, { type, field_name, config }) {
  const value = field_name === 'id' ? item.id : item.properties[field_name]
  if (type === 'AndFilter') return config.every((filter) => matches(item, filter))
  if (type === 'StringInFilter') return config.includes(value)
  if (type === 'AssetFilter') return config.every((asset) => item.assets.includes(asset))
  if (type === 'RangeFilter' || type === 'DateRangeFilter') return !(value < config.gte || value > config.lte)
  check(['GeometryFilter', 'PermissionFilter'].includes(type), `Unknown filter ${type}`)
  return true
}

/** Planet's Data and Orders APIs. The order for an item whose id has `doomed` in it fails. */
export async function startPlanetMock() {
  const items = []
  const orders = []
  const searches = []

  const guard = (handle) => (request) => {
    const [key] = atob(request.headers.authorization?.replace('Basic ', '') ?? '').split(':')
    check(Object.values(PLANET_KEYS).includes(key), `Bad key ${key}`, 401)
    return handle({ ...request, key })
  }

  function page(search, start) {
    const { found, size } = searches[search]
    const _next =
      start + size < found.length
        ? `${server.url}/data/v1/searches/${search}/results?_page=${start + size}`
        : null
    return { type: 'FeatureCollection', features: found.slice(start, start + size), _links: { _next } }
  }

  function filesOf({ products: [{ item_ids, product_bundle }] }) {
    const bands = product_bundle.includes('8b') ? 8 : 4
    const files = {
      [`PSScene/${item_ids}_3B_AnalyticMS_clip.tif`]: scene({ bands, nodata: 0 }),
      [`PSScene/${item_ids}_3B_udm2_clip.tif`]: scene({ bands: 8, type: Uint8Array, value: maskAt }),
      [`PSScene/${item_ids}_metadata.json`]: Buffer.from('{}'),
    }
    const listed = Object.entries(files).map(([path, bytes]) => ({
      path,
      digests: { sha256: createHash('sha256').update(bytes).digest('hex') },
    }))
    return { ...files, 'manifest.json': Buffer.from(JSON.stringify({ files: listed })) }
  }

  const orderOf = (id) => orders.find((order) => order.id === id)

  const server = await startMockServer({
    'POST /data/v1/quick-search': guard(({ body, query }) => {
      check(body.item_types?.length > 0, 'item_types is required')
      const found = items.filter((item) => matches(item, body.filter))
      return page(searches.push({ found, size: Math.min(Number(query._page_size), 2) }) - 1, 0)
    }),
    'GET /data/v1/searches/(\\d+)/results': guard(({ params, query }) =>
      page(params[0], Number(query._page)),
    ),
    'GET /thumb': guard(() => createImage('png')),
    'POST /compute/ops/orders/v2': guard(({ body, key }) => {
      orders.push({ ...body, id: randomUUID(), key, polls: 0 })
      return { id: orders.at(-1).id, state: 'queued' }
    }),
    'GET /compute/ops/orders/v2': guard(({ query }) => ({
      orders: orders.filter(({ name }) => name === query.name),
    })),
    'GET /compute/ops/orders/v2/(.+)': guard(({ params: [id] }) => {
      const order = orderOf(id)
      const [itemId] = order.products[0].item_ids
      const state = ['queued', 'running'][order.polls++] ?? (stand.paused ? 'running' : undefined)
      if (state) return { state, _links: {} }
      if (itemId.includes('doomed'))
        return { state: 'failed', last_message: 'No access to assets', _links: {} }
      const results = Object.keys(filesOf(order)).map((path) => ({
        name: `${id}/${path}`,
        location: `${server.url}/download/${id}/${path}`,
      }))
      return { state: 'success', _links: { results } }
    }),
    'GET /download/([^/]+)/(.+)': ({ params: [id, path] }) => filesOf(orderOf(id))[path],
  })

  const stand = {
    ...server,
    paused: false,
    ordersFor: (id) => orders.filter(({ products }) => products[0].item_ids.includes(id)),
    add(id, { acquired = '2024-06-01T10:00:00.000Z', published = acquired, cloud_cover = 0.1 } = {}) {
      items.push({
        id,
        geometry: FOOTPRINT,
        properties: { acquired, published, cloud_cover },
        assets: ['ortho_analytic_4b', 'ortho_analytic_8b_sr'],
        _links: { thumbnail: `${server.url}/thumb` },
      })
      return id
    },
  }
  return stand
}
