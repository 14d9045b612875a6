// The pixel rules, in every API that takes a polygon.
import { beforeAll, expect, test } from 'vitest'
import {
  at,
  processRequest,
  readLocal,
  submit,
  tilesBox,
  V1,
  V2,
  v1Request,
  v2Request,
} from '../../support/batch.js'
import {
  box,
  collectionOf,
  errorOf,
  polygon,
  readTiff,
  requestFor,
  response,
  script,
  UTM,
  valuesOf,
} from '../../support/imagery.js'
import { sharedServer, unique, until } from '../../support/server.js'

const COPY = script(['v', 'dataMask'], '[s.dataMask * s.v]')
/** A quarter of the first pixel, all of the second, and three quarters of the third. */
const FIELD = polygon(box(2, 1, 0.75))
/** It holds the centre of no pixel. */
const STRIP = polygon(box(3, 0.1, 0, 0.1))

let server
let type
beforeAll(async () => {
  server = await sharedServer()
  type = await collectionOf(server, [{ bands: { v: [8, 2, 4, 100] } }])
})

function imageRequest(geometry, pixelRule) {
  const request = requestFor(type, COPY, { width: 4, bounds: { geometry } })
  return { ...request, input: { ...request.input, pixelRule } }
}

async function statisticsOf(
  geometry,
  pixelRule,
  { mask = 1, result = '{ a: [v], b: [v], dataMask: [1] }' } = {},
) {
  const evalscript = `
    function setup() {
      return { input: ['v'], output: [{ id: 'a', bands: 1 }, { id: 'b', bands: 1 }, { id: 'c', bands: 1 }, { id: 'dataMask', bands: ${JSON.stringify(mask)} }] }
    }
    function evaluatePixel({ v }) { return { c: [v], ...${result} } }`
  const reply = await server.admin.post('/api/v1/statistics', {
    input: { bounds: { bbox: box(4), geometry, properties: { crs: UTM } }, data: [{ type }], pixelRule },
    aggregation: {
      timeRange: { from: '2024-06-01', to: '2024-06-01' },
      aggregationInterval: { of: 'P1D' },
      resx: 10,
      evalscript,
    },
    calculations: {
      a: {
        statistics: { default: { percentiles: { k: [0, 50, 51, 87.5, 88, 100] } } },
        histograms: { default: { bins: [3, 5, 7] } },
      },
    },
  })
  const outputs = reply.body.data?.[0].outputs
  return { ...reply.body, outputs, ...outputs?.a.bands.B0 }
}

test.each([
  [FIELD, undefined, [8, 2, 4, 0]],
  [FIELD, 'CENTER', [0, 2, 4, 0]],
  [STRIP, 'OVERLAP', [8, 2, 4, 0]],
  [STRIP, 'CENTER', [0, 0, 0, 0]],
])(
  'Process, Async and statistics agree on the pixels of a polygon: %# %s',
  async (geometry, rule, expected) => {
    const request = imageRequest(geometry, rule)
    expect(await valuesOf(server.admin, request)).toEqual(expected)
    expect((await statisticsOf(geometry, rule)).geometryPixelCount).toBe(expected.filter(Boolean).length)

    const delivery = at(`s3://local/${unique('async')}`)
    const output = { ...request.output, responses: [response('default')], delivery }
    const { id } = (await server.admin.post('/api/v1/async/process', { ...request, output })).body
    await until(async () => (await server.admin.get(`/api/v1/async/process/${id}`)).status === 404)
    const { samples } = await readTiff(readLocal(server, `${delivery.s3.url}/${id}/default.tif`))
    expect([...samples]).toEqual(expected)
  },
)

test('WEIGHTED counts each pixel by its covered fraction', async () => {
  const { geometryPixelCount, stats, histogram } = await statisticsOf(FIELD, 'WEIGHTED')
  expect(geometryPixelCount).toBe(2)
  expect(stats).toEqual({
    ...{
      min: 2,
      max: 8,
      mean: 3.5,
      stDev: expect.closeTo(Math.sqrt(3.75), 12),
      sampleCount: 4,
      noDataCount: 2,
    },
    percentiles: { '0.0': 2, '50.0': 2, '51.0': 4, 87.5: 4, '88.0': 8, '100.0': 8 },
  })
  expect(histogram).toMatchObject({
    underflowCount: 1,
    bins: [{ count: 0.75 }, { count: 0 }],
    overflowCount: 0.25,
  })
})

test('a pixel that is masked or NaN has no weight', async () => {
  const result = '{ a: [v === 4 ? NaN : v], b: [v], dataMask: [v !== 8] }'
  expect((await statisticsOf(FIELD, 'WEIGHTED', { result })).stats).toMatchObject({
    mean: 2,
    max: 2,
    noDataCount: 3,
  })
})

test('a rule that an API cannot honour is rejected', async () => {
  expect((await errorOf(server.admin, imageRequest(FIELD, 'WEIGHTED'))).message).toMatch(/only to statistics/)
  const request = processRequest(type, tilesBox(1))
  request.input.pixelRule = 'CENTER'
  for (const reply of [
    await server.admin.post(V1, v1Request(request)),
    await server.admin.post(V2, v2Request(request)),
  ]) {
    expect([reply.status, reply.body.error.message]).toEqual([400, expect.stringMatching(/processed whole/)])
  }
})

test.each([
  [undefined, [8, 2, 4, 100]],
  ['CENTER', [8, 2, 4, 0]],
])('Batch V2 masks a feature by the rule %s', async (pixelRule, expected) => {
  const [west, south, east, north] = box(4)
  const corners = [
    [west, north],
    [west, south],
    [west + 30, south],
    [east, north],
    [west, north],
  ]
  corners[2][0] -= 2
  const feature = {
    geometry: { type: 'Polygon', coordinates: [corners] },
    properties: { resolution: '10' },
    crs: UTM,
  }
  const features = at(await server.put('local', unique('feature'), JSON.stringify(feature)))
  const request = processRequest(type, undefined, COPY)
  request.input.pixelRule = pixelRule
  const delivery = at(`s3://local/${unique('v2')}/<tileId>.tif`)
  await (
    await submit(server.admin, V2, v2Request(request, { delivery }, { type: 'geopackage', features }))
  ).run()
  const { samples } = await readTiff(readLocal(server, delivery.s3.url.replace('<tileId>', '1')))
  expect([...samples]).toEqual(expected)
})

test('an output without a band of its own in dataMask takes the first, unless a name is unknown', async () => {
  const result = '{ a: [v], b: [v], dataMask: [v < 100, v < 8] }'
  const { outputs } = await statisticsOf(undefined, undefined, { mask: ['a', 'b'], result })
  expect(['a', 'b', 'c'].map((id) => outputs[id].bands.B0.stats.max)).toEqual([8, 4, 8])
  expect((await statisticsOf(undefined, undefined, { mask: ['a', 'bb'], result })).error.message).toMatch(
    /band named "b"/,
  )
})
