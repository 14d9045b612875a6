import { beforeAll, describe, expect, test } from 'vitest'
import {
  collectionOf,
  errorOf,
  requestFor,
  response,
  script,
  userDataOf,
  valuesOf,
} from '../../support/imagery.js'
import { sharedServer } from '../../support/server.js'

let server, id
const run = (evalscript, options) => valuesOf(server.admin, requestFor(id, evalscript, options))
const fail = (evalscript) => errorOf(server.admin, requestFor(id, evalscript))
const userData = (evalscript, options) => userDataOf(server.admin, requestFor(id, evalscript, options))

beforeAll(async () => {
  server = await sharedServer()
  const scene = (date, B04, cloud) => ({
    date,
    bands: { B04, B08: [6000, 8000] },
    raster: { scale: 0.0001 },
    properties: { 'eo:cloud_cover': cloud },
  })
  id = await collectionOf(server, [
    scene('2024-06-01', [1000, 1100], 5),
    scene('2024-06-11T09:00:00Z', [1500, 1600], 50),
    scene('2024-06-11T10:00:00Z', [2000, 4000], 20),
  ])
})

describe('dialects', () => {
  test('a simple script has bands as variables', async () => {
    expect(await run('return [B04, B08, dataMask]')).toEqual([51, 153, 255, 102, 204, 255])
  })

  test('a simple script may shadow helpers, assign freely and return grey for some pixels', async () => {
    const source = `//VERSION=3 (auto-converted)
      var index = B08 - B04; bright = B04 > 0.3
      if (bright) return [index]
      return colorBlend(B04, [0, 1], [[0, 0, 1], [1, 0, 1]])`
    expect(await run(source)).toEqual([51, 0, 255, 102, 102, 102])
  })

  test('eval sees the variables around it, and bands that only a string names', async () => {
    const source = `const formulas = { water: 'gain * (B08 - B04)' }
      function apply(name, gain) { return eval(formulas[name]) }
      return [apply('water', 0.5)]`
    expect(await run(source)).toEqual([51, 51])
  })

  test('V1 gets a list of samples, and fills the 16 bits of a TIFF', async () => {
    const source = `function setup(ds) { setInputComponents([ds.B04]); setOutputComponentCount(2) }
      function evaluatePixel(samples, scenes) { return [samples[0].B04, scenes[0].date.getDate() === 11] }`
    expect(await run(source)).toEqual([13107, 65535, 26214, 65535])
  })

  test('V2 can switch normalization off, and its INT8 is unsigned', async () => {
    const source = `//VERSION=2
      function setup(ds) {
        return { components: [ds.B04], normalization: false, output: [{ id: 'default', sampleType: SampleType.INT8, componentCount: 1 }] }
      }
      function evaluatePixel(samples, scenes, metadata) { return { default: [samples[0].B04 * metadata.normalizationFactor * 1000] } }`
    expect(await run(source)).toEqual([200, 255])
  })

  test('filterScenes makes a V1 script temporal', async () => {
    const source = `function setup(ds) { setInputComponents([ds.B04]); setOutputComponentCount(1) }
      function filterScenes(scenes, range) { return scenes.filter((scene) => scene.date - range.from < 5 * 864e5) }
      function evaluatePixel(samples) { return [samples.length * samples[0].B04] }`
    const dataFilter = { timeRange: { from: '2024-05-30T00:00:00Z', to: '..' } }
    expect(await run(source, { dataFilter })).toEqual([6554, 7209])
  })

  test.each([
    ['AUTO', [0, 0, 128, 255, 255, 0]],
    ['UINT8', [0, 0, 1, 3, 255, 0]],
    ['INT8', [-128, -1, 1, 3, 127, 0]],
    ['UINT16', [0, 0, 1, 3, 65535, 0]],
    ['INT16', [-32768, -1, 1, 3, 32767, 0]],
    ['FLOAT32', [-1e5, -1.25, 0.5, 2.5, 1e5, Number.NaN]],
  ])('V3 rounds and clamps %s', async (sampleType, expected) => {
    const source = script(['B04'], '[-1e5, -1.25, 0.5, 2.5, 1e5, NaN]', { bands: 6, sampleType })
    expect(await run(source, { width: 1 })).toEqual(expected)
  })
})

describe('scenes and hooks', () => {
  const DN = [{ bands: ['B04'], units: 'DN' }]
  const listed = (mosaicking, more) =>
    script(DN, '[0, 1, 2].map((i) => s[i]?.B04 ?? -1)', { bands: 3, mosaicking, more })

  test('TILE has a sample for each item and ORBIT for each day, the newest first', async () => {
    expect(await run(listed('TILE'), { width: 1 })).toEqual([2000, 1500, 1000])
    expect(await run(listed('ORBIT'), { width: 1 })).toEqual([2000, 1000, -1])
  })

  test('preProcessScenes drops and reorders', async () => {
    const more = `function preProcessScenes(collections) {
      collections.scenes.tiles = collections.scenes.tiles.filter((tile) => tile.cloudCoverage < 30).reverse()
      return collections
    }`
    expect(await run(listed('TILE', more), { width: 1 })).toEqual([1000, 2000, -1])
  })

  test('updateOutput sizes an output by the scenes', async () => {
    const more =
      'function updateOutput(outputs, collection) { outputs.default.bands = collection.scenes.length }'
    const source = script(DN, 's.map((one) => one.B04)', { mosaicking: 'ORBIT', more })
    expect(await run(source)).toEqual([2000, 1000, 4000, 1100])
  })

  test('updateOutputMetadata sees the orbits', async () => {
    const more =
      'function updateOutputMetadata(scenes, input, output) { output.userData = { orbits: scenes.orbits, input } }'
    expect(await userData(script(DN, '[0]', { mosaicking: 'ORBIT', more }))).toMatchObject({
      input: { normalizationFactor: 0.0001 },
      orbits: [
        {
          dateFrom: '2024-06-11T00:00:00Z',
          dateTo: '2024-06-11T23:59:59Z',
          tiles: [{ cloudCoverage: 20 }, { cloudCoverage: 50 }],
        },
        { tiles: [{ date: '2024-06-01T10:00:00Z', productId: 'scene-0', dataPath: `s3://local/${id}/0` }] },
      ],
    })
  })

  test('userData is gathered over all blocks in one context, and starts afresh each time', async () => {
    const more = `var count = 0
      function updateOutputMetadata(scenes, input, output) { output.userData = { count } }`
    const source = script(DN, '[count++]', { more })
    for (const _ of [1, 2])
      expect(await userData(source, { width: 1100, height: 600 })).toEqual({ count: 660_000 })
  })

  test.each(['globalThis', 'Math', 'Array.prototype', 'ColorRampVisualizer', 'blueRed[0]'])(
    'what a script leaves on %s is gone by the next request',
    async (holder) => {
      const source = script(DN, `[${holder}.runs]`, { more: `${holder}.runs = (${holder}.runs || 0) + 1` })
      for (const _ of [1, 2, 3]) expect(await run(source)).toEqual([1, 1])
    },
  )

  test('data fusion gives each input its own list, mosaicking and units', async () => {
    const dem = await collectionOf(server, [{ bands: { DEM: Float32Array.of(12.5, 99) } }])
    const input = [
      { datasource: 'optical', bands: ['B04'], units: 'DN', mosaicking: 'TILE' },
      { datasource: 'height', bands: ['DEM'] },
    ]
    const result = '[s.optical[2].B04, s.height[0].DEM, scenes.optical.scenes.tiles.length]'
    const data = [
      { id: 'height', type: dem },
      { id: 'optical', type: id },
    ]
    expect(await valuesOf(server.admin, requestFor(data, script(input, result, { bands: 3 })))).toEqual([
      1000, 12.5, 3, 1100, 99, 3,
    ])
  })
})

describe('errors', () => {
  test.each([
    ['let a = 1\nreturn [a +* 2]', 2, 12, 'SyntaxError'],
    ['let a = null\n\nreturn [B04 + a.b]', 3, 17, "Cannot read properties of null (reading 'b')"],
    ['function setup() {\n  throw "no luck"\n}\nfunction evaluatePixel() {}', 2, 3, 'no luck'],
    ['let a = eval("null"); return [a.b]', 1, 33, 'Cannot read properties of null'],
    ['let a = 1\r\nreturn [B4]', 2, 9, 'Did you mean "B04"? Available: B04, B08, dataMask'],
  ])('%j is located', async (source, line, column, text) => {
    const error = await fail(source)
    expect(error).toMatchObject({ status: 400, code: 'RENDERER_EXCEPTION', errors: { line, column } })
    expect(error.message).toContain(text)
  })

  test.each([
    [script(['B8'], '[0]'), 'Unknown band "B8". Did you mean "B08"?'],
    [script([{ bands: ['B04'], units: 'REFLECTENCE' }], '[0]'), 'Did you mean "REFLECTANCE"?'],
    [script(['B04'], '[0]', { sampleType: 'FLOAT64' }), 'sampleType'],
    [script(['B04'], '{ other: [0] }'), 'no values for the output "default"'],
    [script(['B04'], 'evaluatePixel(s)'), 'Maximum call stack size exceeded'],
    ['let a = 1', 'setup and evaluatePixel'],
    [`return ${'['.repeat(100_000)}`, /nested too deeply|stack/],
  ])('case %# reports the cause', async (source, text) => {
    expect(await fail(source)).toMatchObject({
      status: 400,
      message: expect.stringMatching(text instanceof RegExp ? text : text.replace(/[?.]/g, '\\$&')),
    })
  })

  test('an output that the script lacks lists those it has', async () => {
    const request = requestFor(id, script(['B04'], '[0]'), { output: { responses: [response('defualt')] } })
    expect((await errorOf(server.admin, request)).message).toContain('Did you mean "default"?')
  })
})
