// A synthetic catalog, and searches of it.
import { spawn } from 'node:child_process'
import { areaOfBbox } from '../dist/engine/geo/geometry.js'
import { ADMIN, MAIN } from '../test/support/processes.js'

export const COLLECTION = 'scenes'
/** One-degree tiles over ten years. The larger catalog covers the same, so a search matches more of it. */
const GRID = { west: -10, south: 10, columns: 50, rows: 50 }
const [START, YEARS] = [2015, 10]
const DAY_MS = 86_400_000

export function randomFrom(seed) {
  let state = seed
  return () => {
    state = (state * 48_271) % 2_147_483_647
    return state / 2_147_483_647
  }
}

export const placeOf = (random) => [GRID.west + random() * GRID.columns, GRID.south + random() * GRID.rows]
const timeOf = (random, years = YEARS) => Date.UTC(START) + random() * years * 365 * DAY_MS
const iso = (time) => new Date(time).toISOString()

export function scene(n, random) {
  const [west, south] = placeOf(random).map(Math.floor)
  const [east, north] = [west + 1.05, south + 1.05]
  const asset = (band) => [
    band,
    {
      href: `https://example.org/scenes/${n}/${band}.tif`,
      type: 'image/tiff; application=geotiff',
      roles: ['data'],
    },
  ]
  return {
    type: 'Feature',
    stac_version: '1.1.0',
    id: `scene-${n}`,
    collection: COLLECTION,
    bbox: [west, south, east, north],
    geometry: areaOfBbox([west, south, east, north]),
    properties: {
      datetime: iso(timeOf(random)),
      platform: n % 2 ? 'sentinel-2a' : 'sentinel-2b',
      'eo:cloud_cover': Math.round(random() * 10_000) / 100,
      'grid:code': `${west}/${south}`,
    },
    assets: Object.fromEntries(['B02', 'B03', 'B04', 'B08', 'SCL'].map(asset)),
  }
}

export function box(random, degrees) {
  const [x, y] = placeOf(random)
  return [x, y, x + degrees, y + degrees]
}

export function period(random, days) {
  const start = timeOf(random, YEARS - 1)
  return `${iso(start)}/${iso(start + days * DAY_MS)}`
}

export function startImport(server, file) {
  const env = {
    SWATH_URL: server.url,
    SWATH_CLIENT_ID: ADMIN.clientId,
    SWATH_CLIENT_SECRET: ADMIN.clientSecret,
  }
  return spawn(process.execPath, [MAIN, 'import', file], {
    env,
    stdio: ['ignore', 'ignore', 'inherit'],
  })
}
