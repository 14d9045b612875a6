import { describe, expect, test } from 'vitest'
import { boundsIn } from '../../../src/engine/geo/extent.js'
import {
  areaOfBbox,
  areaSchema,
  bboxOf,
  geographicBboxOf,
  signedArea,
} from '../../../src/engine/geo/geometry.js'
import { blocksOf, gridOver, wholeOf } from '../../../src/engine/geo/grid.js'
import { GeometryMask } from '../../../src/engine/geo/rasterize.js'
import { footprintOf, toWgs84 } from '../../../src/engine/geo/reproject.js'

const near = (values, digits) => values.map((value) => expect.closeTo(value, digits))
const picture = (mask, width) => mask.join('').match(new RegExp(`.{${width}}`, 'g'))

describe('footprints', () => {
  test('are cut at the antimeridian, with the box that PROJ gives', () => {
    const footprint = footprintOf(gridOver('EPSG:32660', [600_000, 6_600_000, 800_000, 6_800_000], 10, 10))
    expect(footprint.coordinates).toHaveLength(2)
    expect(geographicBboxOf(footprint)).toEqual(near([178.76777, 59.43112, -177.41004, 61.32124], 3))
  })

  test.each([
    ['EPSG:3031', 1, -90],
    ['EPSG:3413', 3, 90],
  ])('in %s close over the pole', (crs, side, pole) => {
    const box = bboxOf(footprintOf(gridOver(crs, [-1e6, -1e6, 1e6, 1e6], 10, 10)))
    expect([box[0], box[2], box[side]]).toEqual([-180, 180, pole])
  })

  test('of longitudes from 0 to 360, and of the whole Web Mercator square, span the world once', () => {
    const world = footprintOf(gridOver('EPSG:4326', [0, -90, 360, 90], 36, 18))
    expect(world.type).toBe('Polygon')
    expect(signedArea(world.coordinates[0])).toBe(360 * 180)
    const edge = 20_037_508.342789244
    const square = toWgs84(areaOfBbox([-edge, -edge, edge, edge]), 'EPSG:3857')
    expect(bboxOf(square)).toEqual(near([-180, -85.051129, 180, 85.051129], 5))
  })

  test('of a south-up grid run anticlockwise', () => {
    const grid = { crs: 'EPSG:32633', width: 5, height: 5, transform: [10, 0, 500_000, 0, 10, 5_000_000] }
    expect(signedArea(footprintOf(grid).coordinates[0])).toBeGreaterThan(0)
  })
})

describe('a stencil', () => {
  const outer = [
    [0.3, 0.2],
    [7.6, 1.4],
    [5.2, 5.9],
    [0.9, 4.4],
    [0.3, 0.2],
  ]
  const hole = [
    [2.2, 2.1],
    [4.4, 2.3],
    [3.1, 3.9],
    [2.2, 2.1],
  ]
  const grid = gridOver('EPSG:32633', [0, 0, 8, 6], 8, 6)
  const stencil = new GeometryMask({ type: 'Polygon', coordinates: [outer, hole] }, grid.crs, grid)
  const byGdal = ['00001000', '01111100', '01111100', '01001110', '11111111', '11000000']

  test("holds the pixels that GDAL's rasterizer does, in any window", () => {
    expect(picture(stencil.mask(wholeOf(grid)), 8)).toEqual(byGdal)
    for (const { left, top, width, height } of blocksOf(wholeOf(grid), 3, 4)) {
      const part = byGdal.slice(top, top + height).map((row) => row.slice(left, left + width))
      expect(picture(stencil.mask({ left, top, width, height }), width)).toEqual(part)
    }
  })

  test('of the whole world covers a local grid', () => {
    const local = gridOver('EPSG:32660', [600_000, 6_600_000, 800_000, 6_800_000], 20, 20)
    const world = new GeometryMask(areaOfBbox([-180, -90, 180, 90]), 'EPSG:4326', local)
    expect(world.mask(wholeOf(local))).not.toContain(0)
  })

  test('finds an area beyond the antimeridian', () => {
    const across = gridOver('EPSG:4326', [177, 0, 183, 1], 6, 1)
    const mask = new GeometryMask(areaOfBbox([-179, -5, -178, 5]), 'EPSG:4326', across).mask(wholeOf(across))
    expect(mask.join('')).toBe('000010')
  })
})

test('an open ring is rejected', () => {
  const open = {
    type: 'Polygon',
    coordinates: [
      [
        [0, 0],
        [1, 0],
        [1, 1],
        [0, 1],
      ],
    ],
  }
  expect(areaSchema.safeParse(open).error.issues[0].message).toBe('A ring must end where it starts')
})

test('a polygon of nothing but spikes is rejected', () => {
  const ring = [
    [27e6, 0],
    [13.5e6, 0],
    [-27e6, 0],
    [27e6, 13.5e6],
    [-27e6, 0],
    [27e6, 0],
  ]
  expect(() => toWgs84({ type: 'Polygon', coordinates: [ring] }, 'EPSG:3857')).toThrow(/covers no part/)
})

test.each([
  ['EASE-Grid 2 North, whose corners are near the south pole', 'EPSG:6931', [-9e6, -9e6, 9e6, 9e6], [0, 89]],
  ['EASE-Grid 2 South', 'EPSG:6932', [-9e6, -9e6, 9e6, 9e6], [0, -89]],
  [
    'a global grid about a rotated pole',
    '+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=18 +R=6371229',
    [-180, -90, 180, 90],
    [100, 0],
  ],
  ["the whole of Goode's map", 'ESRI:54052', [-20_037_508, -8_683_259, 20_037_508, 8_683_259], [179, 0]],
])('the footprint holds its data: %s', (_, crs, bbox, [x, y]) => {
  const probe = gridOver('EPSG:4326', [x - 0.1, y - 0.1, x + 0.1, y + 0.1], 1, 1)
  const footprint = footprintOf(gridOver(crs, bbox, 720, 720))
  expect([...new GeometryMask(footprint, 'EPSG:4326', probe).mask(wholeOf(probe))]).toEqual([1])
})

test("the bounds of a satellite's disc reach its limb, and those of a polar grid span the map", () => {
  const disc = gridOver(
    '+proj=geos +lon_0=0 +h=35785863 +R=6378137',
    [-5.5e6, -5.5e6, 5.5e6, 5.5e6],
    500,
    500,
  )
  const limb = (Math.acos(6_378_137 / 42_164_000) * 180) / Math.PI
  for (const edge of boundsIn('EPSG:4326', disc)) expect(limb - Math.abs(edge)).toBeLessThan(2)
  const arctic = gridOver('EPSG:3413', [-1e6, -1e6, 1e6, 1e6], 10, 10)
  expect(boundsIn('EPSG:4326', arctic)).toEqual([-180, expect.closeTo(77, 1), 180, 90])
})
