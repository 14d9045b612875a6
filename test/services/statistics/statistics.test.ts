import { beforeAll, expect, test } from 'vitest'
import { box, collectionOf, polygon, script, UTM } from '../../support/imagery.js'
import { sharedServer } from '../../support/server.js'

const scriptOf = (outputs, result, mask = 1) => `
  function setup() {
    return { input: ['v', 'dataMask'], output: [...${JSON.stringify(outputs)}, { id: 'dataMask', bands: ${JSON.stringify(mask)} }] }
  }
  function evaluatePixel({ v, dataMask }) { return { dataMask: [dataMask], ...${result} } }`
const PLAIN = scriptOf([{ id: 'out', bands: 1 }], '{ out: [v] }')

let server, id

function post({
  evalscript = PLAIN,
  from = '2024-01-01',
  to = '2024-02-01',
  of = 'P1M',
  last,
  bounds,
  calculations,
  type = id,
} = {}) {
  return server.admin.post('/api/v1/statistics', {
    input: { bounds: { bbox: box(9), properties: { crs: UTM }, ...bounds }, data: [{ type }] },
    aggregation: {
      timeRange: { from: `${from}T00:00:00Z`, to: `${to}T00:00:00Z` },
      aggregationInterval: { of, lastIntervalBehavior: last },
      resx: 10,
      resy: 10,
      evalscript,
    },
    calculations,
  })
}
const bandOf = async (options) => (await post(options)).body.data[0].outputs.out.bands.B0
const spansOf = ({ body }) =>
  body.data.map(({ interval }) => `${interval.from.slice(5, 10)} ${interval.to.slice(5, 10)}`)

beforeAll(async () => {
  server = await sharedServer()
  id = await collectionOf(server, [
    { date: '2024-01-10', bands: { v: [2, 4, 4, 4, 5, 5, 7, 9, 0] } },
    { date: '2024-03-01T00:00:00Z', bands: { v: Array(9).fill(0) } },
    { date: '2024-04-20', bands: { v: Array(9).fill(3) } },
  ])
})

test('the response has the shape that clients read', async () => {
  const reply = await post()
  const stats = { min: 2, max: 9, mean: 5, stDev: 2, sampleCount: 9, noDataCount: 1 }
  expect(reply.body).toEqual({
    status: 'OK',
    geometryPixelCount: 9,
    data: [
      {
        interval: { from: '2024-01-01T00:00:00Z', to: '2024-02-01T00:00:00Z' },
        outputs: { out: { bands: { B0: { stats } } } },
      },
    ],
  })
  expect(reply.headers.get('x-processingunits-spent')).toBe('0.01')
})

test.each([
  [undefined, ['01-01 02-01', '03-01 04-01']],
  ['SHORTEN', ['01-01 02-01', '03-01 04-01', '04-01 04-25']],
  ['EXTEND', ['01-01 02-01', '03-01 04-01', '04-01 05-01']],
])(
  'months follow the calendar and those without scenes are left out; the last is %s',
  async (last, spans) => {
    expect(spansOf(await post({ to: '2024-04-25', last }))).toEqual(spans)
  },
)

test('EXTEND finds scenes beyond the range, and a short month ends on its last day', async () => {
  expect(spansOf(await post({ from: '2024-01-31', to: '2024-04-02', last: 'EXTEND' }))).toEqual([
    '02-29 03-31',
    '03-31 04-30',
  ])
})

test('a band with nothing in it has "NaN"', async () => {
  const { stats } = await bandOf({ from: '2024-03-01', to: '2024-04-01' })
  expect(stats).toEqual({ min: 'NaN', max: 'NaN', mean: 'NaN', stDev: 'NaN', sampleCount: 9, noDataCount: 9 })
})

test('pixels outside the geometry do not count', async () => {
  const { body } = await post({ bounds: { geometry: polygon(box(2, 1, 6)) } })
  expect(body.geometryPixelCount).toBe(2)
  expect(body.data[0].outputs.out.bands.B0.stats).toMatchObject({ mean: 8, sampleCount: 9, noDataCount: 7 })
})

test('percentiles are by nearest rank', async () => {
  const calculations = {
    default: { statistics: { default: { percentiles: { k: [0, 50, 62.5, 90, 100] } } } },
  }
  expect((await bandOf({ calculations })).stats.percentiles).toEqual({
    '0.0': 2,
    '50.0': 4,
    62.5: 5,
    '90.0': 9,
    '100.0': 9,
  })
})

test.each([
  [
    { bins: [3, 5, 7] },
    [
      [3, 5, 3],
      [5, 7, 3],
    ],
    1,
    1,
  ],
  [
    { nBins: 2 },
    [
      [2, 5.5, 6],
      [5.5, 9, 2],
    ],
    0,
    0,
  ],
  [
    { binWidth: '2', lowEdge: 0, highEdge: 6 },
    [
      [0, 2, 0],
      [2, 4, 1],
      [4, 6, 5],
    ],
    0,
    2,
  ],
])('the histogram %j', async (spec, bins, underflowCount, overflowCount) => {
  const { histogram } = await bandOf({ calculations: { out: { histograms: { default: spec } } } })
  expect(histogram).toEqual({
    bins: bins.map(([lowEdge, highEdge, count]) => ({ lowEdge, highEdge, count })),
    underflowCount,
    overflowCount,
  })
})

test('bands have names, and each output may have its own mask', async () => {
  const outputs = [
    { id: 'all', bands: ['once', 'twice'] },
    { id: 'high', bands: 1 },
  ]
  const evalscript = scriptOf(outputs, '{ all: [v, 2 * v], high: [v], dataMask: [v > 5, dataMask] }', [
    'high',
    'all',
  ])
  const { all, high } = (await post({ evalscript })).body.data[0].outputs
  expect([all.bands.once.stats.mean, all.bands.twice.stats.mean, high.bands.B0.stats.mean]).toEqual([
    5, 10, 8,
  ])
})

test('an interval that fails reports its error, and the others succeed', async () => {
  const type = await collectionOf(server, [
    { date: '2024-01-10', bands: { v: [1] } },
    { date: '2024-02-10', bands: { v: [1] }, assets: { v: { href: 's3://local/nowhere.tif' } } },
  ])
  expect((await post({ type, to: '2024-03-01' })).body).toMatchObject({
    status: 'PARTIAL',
    data: [{ outputs: {} }, { error: { type: 'BAD_REQUEST', message: expect.stringContaining('scene-1') } }],
  })
})

test.each([
  [{ evalscript: script(['v'], '[s.v]') }, '"dataMask"'],
  [{ evalscript: scriptOf([{ id: 'out', bands: 1 }], 'v.no.such') }, 'line 5'],
  [{ of: 'monthly' }, 'ISO 8601'],
  [{ of: 'PT1S' }, 'limit of 4000 intervals'],
  [{ calculations: { outt: {} } }, 'Did you mean "out"'],
  [{ calculations: { out: { histograms: { default: { nBins: 2, binWidth: 1 } } } } }, 'exactly one'],
  [{ calculations: { out: { histograms: { default: { binWidth: 1e-9 } } } } }, 'limit of 10000'],
])('invalid request %#', async (options, text) => {
  expect((await post(options)).body.error).toMatchObject({
    status: 400,
    message: expect.stringContaining(text),
  })
})
