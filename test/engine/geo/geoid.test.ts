import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { geoidHeights } from '../../../src/engine/geo/geoid.js'
import { useProjGrids } from '../../../src/engine/geo/proj/files.js'
import { gtx } from '../../support/grids.js'
import { temporaryFolder } from '../../support/processes.js'
import { geotiff } from '../../support/tiff.js'

const heightAt = (longitude, latitude) => longitude / 10 + latitude / 2
const near = (...values) => values.map((value) => expect.closeTo(value, 4))

function useFolderWith(name, bytes) {
  const folder = temporaryFolder()
  writeFileSync(join(folder, name), bytes)
  useProjGrids(folder)
}

test('there are no heights without the grid', () => {
  expect(geoidHeights([])).toBeUndefined()
  useFolderWith('egm96_15.gtx', '')
  expect(geoidHeights([[10, 40]])).toBeUndefined()
})

test('a damaged grid is named', () => {
  useFolderWith('egm08_25.gtx', 'not a grid')
  expect(() => geoidHeights([[10, 40]])).toThrow(/egm08_25.gtx.*cannot be read/)
})

test('heights are interpolated in a GTX file, also across the antimeridian', () => {
  useFolderWith('egm08_25.gtx', gtx({ west: -180, south: -90, step: 10, columns: 36, rows: 19 }, heightAt))
  const points = [
    [12.5, 41],
    [-72, -33],
    [288, -33],
    // Halfway between the last column, which holds 17, and the first, which holds -18.
    [175, 0],
  ]
  expect([...geoidHeights(points)]).toEqual(near(21.75, -23.7, -23.7, -0.5))
})

test('heights are read from a GeoTIFF, and are NaN outside it', () => {
  const nodes = { type: Float32Array, epsg: 4326, origin: [0, 50], pixel: 1, pixelIsPoint: true }
  useFolderWith('us_nga_egm08_25.tif', geotiff({ ...nodes, value: (x, y) => heightAt(x, 50 - y) }))
  const points = [
    [12.5, 41],
    [-72, -33],
  ]
  expect([...geoidHeights(points)]).toEqual([...near(21.75), Number.NaN])
})
