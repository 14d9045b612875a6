import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { box, requestFor, script, UTM, valuesOf } from './imagery.js'
import { ADMIN, temporaryFolder } from './processes.js'
import { FOOTPRINT, scene } from './providers/mock-server.js'
import { unique, until } from './server.js'
import { ok } from './stac.js'

export const IMPORT = '/api/v1/dataimport'

/** 120 m by 80 m, inside every scene. */
export const FARM = { width: 12, height: 8, left: 10, top: 4 }
export const BOUNDS = { bbox: box(FARM.width, FARM.height, FARM.left, FARM.top), properties: { crs: UTM } }

export const inputOf = (provider, data, more = {}) => ({ provider, bounds: BOUNDS, data: [data], ...more })

export function providersFile(content) {
  const path = join(temporaryFolder(), 'providers.json')
  writeFileSync(path, content.constructor === Object ? JSON.stringify(content) : content)
  return path
}

/** Another Swath server as a catalog, with its administrator's login. */
export const catalogAt = (url) => ({
  url: `${url}/stac`,
  oauth: { tokenUrl: `${url}/oauth/token`, ...ADMIN },
})

/** A private collection on a server, and a way to publish scenes in it. */
export async function sourceCollection(source) {
  const id = unique('source')
  ok(await source.admin.post('/stac/collections', { id }))
  async function publish(itemId, { properties, files = { red: scene({ nodata: 0 }) }, assets = {} } = {}) {
    const item = {
      type: 'Feature',
      id: itemId,
      geometry: FOOTPRINT,
      properties: { datetime: '2024-06-01T10:00:00Z', ...properties },
      assets: {},
    }
    for (const [key, bytes] of Object.entries(files)) {
      const href = await source.put('local', `${id}/${itemId}/${key}.tif`, bytes)
      item.assets[key] = { href, type: 'image/tiff', ...assets[key] }
    }
    ok(await source.admin.post(`/stac/collections/${id}/items`, item))
    return itemId
  }
  return { id, publish }
}

/** Creates an order or a subscription, and gives ways to follow it. */
export async function purchase(owner, kind, input, fields = {}) {
  const created = ok(await owner.post(`${IMPORT}/${kind}s`, { input, ...fields }))
  const path = `${IMPORT}/${kind}s/${created.id}`
  const get = async () => ok(await owner.get(path))
  const when = (test) => until(() => get().then((current) => test(current) && current))
  const confirm = () => owner.post(`${path}/confirm`)
  const ended = () => when(({ status }) => status !== 'RUNNING')
  return {
    ...created,
    ...{ path, get, when, confirm, ended },
    deliveries: async () => ok(await owner.get(`${path}/deliveries`)).data,
    run: async () => ok(await confirm()) && ended(),
  }
}

export const itemsIn = async (owner, collectionId) =>
  ok(await owner.post('/stac/search', { collections: [`byoc-${collectionId}`], limit: 100 })).features

/** What Process gives for these bands over the farm, at `zoom` pixels to each 10 m. */
export function farmPixels(owner, type, bands, zoom = 1) {
  const evalscript = script(bands, `[${bands.map((band) => `s.${band}`)}]`, { bands: bands.length })
  const size = { width: FARM.width * zoom, height: FARM.height * zoom }
  return valuesOf(owner, requestFor(type, evalscript, { ...size, bounds: BOUNDS }))
}

/** The same, from the function that drew the source: `pixel(x, y)` gives its bands. */
export function expectedPixels(pixel, zoom = 1) {
  const [width, height, left, top] = [FARM.width, FARM.height, FARM.left, FARM.top].map((n) => n * zoom)
  return Array.from({ length: width * height }, (_, i) =>
    pixel(left + (i % width), top + Math.floor(i / width)),
  ).flat()
}
