// Our own parsers, on damaged input: each gives a result or a refusal that names a cause. CQL2 text, TIFF and
// bandmath have theirs beside their other tests.
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseCql2Json, parseTimestamp } from '../../src/engine/cql2/index.js'
import { parseScript } from '../../src/engine/evalscript/parse.js'
import { parseExact, parseWithBigInts, printExact } from '../../src/engine/exact-json.js'
import { rasterOpener } from '../../src/engine/formats/registry.js'
import { parseCrs } from '../../src/engine/geo/crs.js'
import { gridOver, wholeOf } from '../../src/engine/geo/grid.js'
import { GeometryMask } from '../../src/engine/geo/rasterize.js'
import { toWgs84 } from '../../src/engine/geo/reproject.js'
import { validateAoi } from '../../src/engine/image/aoi.js'
import { SceneXml } from '../../src/engine/products/planet/scene-xml.js'
import { RasterCache } from '../../src/engine/raster/cache.js'
import { splitTime } from '../../src/engine/statistics/intervals.js'
import { SwathError } from '../../src/errors.js'
import { edgeValue, withEdgeValue } from '../support/edge-values.js'
import { fixture, memoryFiles, zarrFixture } from '../support/fixtures.js'

async function handles(inputs, run, numRuns = 500) {
  let accepted = 0
  await fc.assert(
    fc.asyncProperty(inputs, async (input) => {
      try {
        await run(input)
        accepted++
      } catch (error) {
        if (!(error instanceof SwathError)) throw error
      }
    }),
    { numRuns },
  )
  // A parser that rejects everything must not pass.
  expect(accepted).toBeGreaterThan(numRuns / 50)
}

/** A sample with a few stretches replaced by others of its own, or by noise. */
const damaged = (...samples) =>
  fc
    .tuple(
      fc.constantFrom(...samples),
      fc.array(
        fc.tuple(fc.nat(), fc.nat(6), fc.oneof(fc.nat(), fc.string({ unit: 'binary', maxLength: 2 }))),
        { maxLength: 3 },
      ),
    )
    .map(([sample, edits]) =>
      edits.reduce((text, [place, length, piece]) => {
        const at = place % (text.length + 1)
        return (
          text.slice(0, at) +
          (typeof piece === 'string' ? piece : sample.substr(piece % sample.length, 5)) +
          text.slice(at + length)
        )
      }, sample),
    )

test('CQL2 JSON', () => {
  const polygon = {
    type: 'Polygon',
    coordinates: [
      [
        [0, 0],
        [1, 0],
        [1, 1],
        [0, 0],
      ],
    ],
  }
  const terms = [
    { op: 's_intersects', args: [{ property: 'geometry' }, polygon] },
    { op: 't_during', args: [{ property: 'datetime' }, { interval: ['2020-01-01', '..'] }] },
    { op: 'in', args: [{ op: 'casei', args: [{ property: 'a' }] }, ['x', 'y']] },
  ]
  return handles(
    fc.tuple(fc.nat(), edgeValue),
    (edit) => parseCql2Json(withEdgeValue({ op: 'and', args: terms }, ...edit)),
    2000,
  )
})

test('Zarr metadata', () => {
  const stores = ['v3_sharded', 'v2_packed', 'v3_utm'].map(zarrFixture)
  return handles(
    fc.tuple(fc.constantFrom(0, 1, 2), fc.nat(), fc.nat(), edgeValue),
    async ([store, file, ...edit]) => {
      const files = { ...stores[store] }
      const documents = Object.keys(files).filter((key) => /zarr\.json$|\.z\w+$/.test(key))
      const key = documents[file % documents.length]
      files[key] = Buffer.from(JSON.stringify(withEdgeValue(JSON.parse(files[key]), ...edit)))
      const stored = memoryFiles(
        Object.fromEntries(Object.entries(files).map(([path, bytes]) => [`s3://b/z/${path}`, bytes])),
      )
      const array = Object.keys(files)
        .find((path) => /^(?!time|x|y|lat|lon|crs|spatial_ref)\w+\/(zarr\.json|\.zarray)$/.test(path))
        .split('/')[0]
      const open = rasterOpener({ ...stored, async *list() {} }, new RasterCache(1e7))
      const raster = await open({ href: `s3://b/z/${array}`, timeIndex: 0, crs: 'EPSG:4326' })
      await raster.read(0, { left: 0, top: 0, width: 1, height: 1 }, [0])
    },
  )
})

test('JPEG 2000 boxes, markers and packet headers', () => {
  const names = ['plain', 'PCRL', 'indexed', 'tile_parts', 'bypass', 'alpha', 'origin', 'gml_degrees']
  // Most edits fall in the headers, which start where the codestream does.
  const place = fc.oneof(fc.integer({ min: -500, max: 200 }), fc.nat(200), fc.nat())
  const edits = fc.array(fc.tuple(place, fc.nat(255)), { minLength: 1, maxLength: 3 })
  return handles(fc.tuple(fc.constantFrom(...names), edits, fc.nat(2)), async ([name, changes, wanted]) => {
    const bytes = fixture(`jpeg2000/${name}.jp2`)
    const start = bytes.indexOf('jp2c')
    for (const [at, value] of changes) bytes[Math.abs(start + at) % bytes.length] = value
    const raster = await rasterOpener(
      memoryFiles({ 'x.jp2': bytes }),
      new RasterCache(1e7),
    )({ href: 'x.jp2' })
    const level = Math.min(wanted, raster.levels.length - 1)
    await raster.read(level, { left: 0, top: 0, width: 1, height: 1 }, [0])
  })
})

test('evalscripts', () =>
  handles(
    damaged(
      '//VERSION=3\nfunction setup() { return { input: ["B04"] } }\nif (B04 > 1) throw `a` + B08; return [B04]',
    ),
    parseScript,
  ))

test('CRS definitions', () =>
  handles(
    damaged(
      '+proj=utm +zone=33 +datum=WGS84',
      'GEOGCS["x",DATUM["d",SPHEROID["s",6378137,298]],UNIT["degree",0.017]]',
      'urn:ogc:def:crs:EPSG::4326',
    ),
    parseCrs,
    // PROJ starts again after most failures.
    150,
  ))

test('times and durations', async () => {
  await handles(damaged('2024-02-29T23:59:60.123456789+01:00'), parseTimestamp)
  await handles(damaged('P1Y2M3W4D', 'PT6H30M'), (duration) =>
    splitTime({ from: 0, to: 1e11 }, duration, 'EXTEND'),
  )
})

test("a scene's XML", () =>
  handles(
    damaged(
      '<?xml version="1.0"?><a xmlns:p="u"><p:bandSpecificMetadata><p:bandNumber>1</p:bandNumber></p:bandSpecificMetadata></a>',
    ),
    (text) => new SceneXml(Buffer.from(text), 'x').reflectanceCoefficients,
  ))

test('big integers in JSON keep every digit, wherever they are', () => {
  const big = fc.bigInt({ min: 2n ** 53n, max: 10n ** 30n }).chain((n) => fc.constantFrom(n, -n))
  fc.assert(
    fc.property(big, big, fc.string(), (a, b, label) => {
      const text = `{"label":${JSON.stringify(label)},"a":${a},"list":[1,{"b":${b}},"${a}"]}`
      expect(printExact(parseExact(text))).toBe(text)
      expect(parseWithBigInts(text)).toEqual({ label, a, list: [1, { b }, `${a}`] })
    }),
    { numRuns: 500 },
  )
})

test('any JSON comes back as JSON.parse would have it', () =>
  fc.assert(
    fc.property(fc.json(), (text) => {
      if (!text.includes('\\u0000'))
        expect(JSON.parse(printExact(parseExact(text)))).toEqual(JSON.parse(JSON.stringify(JSON.parse(text))))
    }),
    { numRuns: 500 },
  ))

test('polygons of any shape, in any CRS', () => {
  const scales = { 'EPSG:4326': 200, 'EPSG:3857': 3e7, 'EPSG:32633': 9e6, 'EPSG:3031': 9e6 }
  const share = fc.oneof(fc.double({ min: -1, max: 1, noNaN: true }), fc.constantFrom(0, 0.45, 0.9, -0.9))
  const crs = fc.constantFrom(...Object.keys(scales))
  return handles(
    fc.tuple(crs, crs, fc.array(fc.tuple(share, share), { minLength: 3, maxLength: 6 })),
    ([from, to, points]) => {
      const area = {
        type: 'Polygon',
        coordinates: [[...points, points[0]].map((point) => point.map((value) => value * scales[from]))],
      }
      const grid = gridOver(to, [0, 0, scales[to] / 4, scales[to] / 4], 16, 16)
      new GeometryMask(area, from, grid).mask(wholeOf(grid))
      validateAoi(area)
      toWgs84(area, from)
    },
    100,
  )
})
