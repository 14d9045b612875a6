import fc from 'fast-check'
import proj4 from 'proj4'
import { expect, test } from 'vitest'
import { areaOfBbox } from '../../../src/engine/geo/geometry.js'
import { countTiles, tilesOver } from '../../../src/engine/tiling/cover.js'
import { tilingGrid } from '../../../src/engine/tiling/grids.js'

const over = (id, bbox, crs = 'EPSG:4326') => [...tilesOver(tilingGrid(id), { area: areaOfBbox(bbox), crs })]
const names = (...args) => over(...args).map(({ name }) => name)
const around = (lon, lat) => [lon, lat, lon + 1e-4, lat + 1e-4]

test.each([
  ['a tile of the hosted service', 1, [220_000, 1_630_000, 230_000, 1_640_000], 'EPSG:32628', '28PBB_2_6'],
  ['the Eiffel Tower, at 31U DQ 48 11', 1, around(2.2945, 48.8582), undefined, '31UDQ_4_8'],
  ['the Sydney Opera House, at 56H LH 34 52', 1, around(151.2153, -33.8568), undefined, '56HLH_3_4'],
  ['a degree', 3, [-1, -34, 0, -33], undefined, 'S34W001'],
  ["the EEA's cell", 6, [4_300_000, 2_700_000, 4_400_000, 2_800_000], 'EPSG:3035', '100kmE43N27'],
])('%s is one tile, of a known name', (_, id, bbox, crs, name) => {
  expect(names(id, bbox, crs)).toEqual([name])
})

test('a hole, and the gap between two arms that cross into another zone, get no tiles', () => {
  const ring = (bbox) => areaOfBbox(bbox).coordinates[0]
  const holed = { type: 'Polygon', coordinates: [ring([0, 0, 5, 5]), ring([1, 1, 4, 4])] }
  expect(countTiles(tilingGrid(3), { area: holed, crs: 'EPSG:4326' })).toBe(25 - 9)

  const arms = [
    [11, 44],
    [13, 44],
    [13, 44.1],
    [11.2, 44.1],
    [11.2, 46],
    [13, 46],
    [13, 46.1],
    [11, 46.1],
    [11, 44],
  ]
  const tiles = [
    ...tilesOver(tilingGrid(1), { area: { type: 'Polygon', coordinates: [arms] }, crs: 'EPSG:4326' }),
  ]
  const east = tiles.filter(({ crs }) => crs === 'EPSG:32633')
  expect(east.length).toBeGreaterThan(10)
  expect(east.filter(({ bbox }) => bbox[1] > 4_900_000 && bbox[3] < 5_080_000)).toEqual([])
})

test('every point of an area is in a tile of its own zone, across zones, the equator and the antimeridian', () => {
  const share = fc.double({ min: 0.001, max: 0.999, noNaN: true })
  const place = fc.constantFrom(
    [11.7, 45],
    [179.6, -17],
    [179.7, -0.4],
    [-0.5, 79],
    [-72.5, -80.5],
    [32.8, -0.5],
  )
  fc.assert(
    fc.property(
      fc.constantFrom(0, 1, 2),
      place,
      share,
      fc.array(fc.tuple(share, share), { minLength: 30 }),
      (id, [west, south], size, points) => {
        const side = 0.5 + size
        const tiles = over(id, [west, south, west + side, south + side])
        for (const key of ['name', 'number'])
          expect(new Set(tiles.map((tile) => tile[key])).size).toBe(tiles.length)
        for (const [across, up] of points) {
          const [lon, lat] = [((west + across * side + 180) % 360) - 180, south + up * side]
          const zone = Math.floor((lon + 180) / 6) + 1
          const [x, y] = proj4(`+proj=utm +zone=${zone} ${lat < 0 ? '+south' : ''} +datum=WGS84`).forward([
            lon,
            lat,
          ])
          const crs = `EPSG:${(lat < 0 ? 32700 : 32600) + zone}`
          const holds = ({ bbox }) => bbox[0] <= x && x <= bbox[2] && bbox[1] <= y && y <= bbox[3]
          expect(tiles.some((tile) => tile.crs === crs && holds(tile))).toBe(true)
        }
      },
    ),
    { numRuns: 30 },
  )
})

test('the world is 360 × 180 degrees, and the European grid has nothing of Australia', () => {
  expect(over(3, [-180, -90, 180, 90])).toHaveLength(64_800)
  expect(names(3, [179.5, 0, 180.5, 1])).toEqual(['N00W180', 'N00E179'])
  expect(over(7, around(151, -33))).toEqual([])
})
