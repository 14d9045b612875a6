// Scans are requested here, so that no test waits for a poll.
import { appendFileSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, describe, expect, test } from 'vitest'
import { ARCHIVES } from '../../support/archives.js'
import { fixture, zarrFixture } from '../../support/fixtures.js'
import { fill, under } from '../../support/folders.js'
import { temporaryFolder } from '../../support/processes.js'
import { safe } from '../../support/products.js'
import { deployment } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const IMAGE = geotiff()
const CUBE = fixture('netcdf/cdf1.nc')
const VRT = `<VRTDataset rasterXSize="16" rasterYSize="16"><SRS>EPSG:32633</SRS>
  <GeoTransform>500000, 10, 0, 5000000, 0, -10</GeoTransform><VRTRasterBand dataType="UInt16" band="1">
  ${['t1', 't2'].map((name) => `<SimpleSource><SourceFilename relativeToVRT="1">${name}.tif</SourceFilename><SourceBand>1</SourceBand></SimpleSource>`).join('')}
  </VRTRasterBand></VRTDataset>`
const START = {
  bands: { 'site_dem.tif': IMAGE, 'other_dem.tif': IMAGE },
  cubes: { 'a_b.nc': CUBE },
  packed: { 'download.zip': ARCHIVES['stored.zip'](safe()) },
  rewritten: { 'a/b.tif': IMAGE, 'x_dem.tif': IMAGE, 'x_slope.tif': IMAGE },
  rotating: { 'dem_20200101.tif': IMAGE },
  rolling: { 'run_20240101.nc': CUBE },
  rsync: {},
  store: under('heights.zarr', zarrFixture('v3_utm')),
  vrt: { 'm.vrt': VRT, 't1.tif': IMAGE, 't2.tif': IMAGE },
}
const root = temporaryFolder()
const folders = Object.entries(START).map(([name, files]) =>
  fill(join(root, name), { ...files, '.keep': '' }),
)
const place = await deployment()
afterAll(() => place.close())
const { admin } = await place.serve([...folders, '--no-watch'], { quiet: true })

/** `busy` are written all through the scan. Returns each item as "collection/id: files", and the skipped files. */
async function scan(name, files = {}, busy = []) {
  const folder = fill(join(root, name), files)
  const writer = setInterval(() => busy.map((path) => appendFileSync(join(folder, path), ' ')), 50)
  const { text } = await admin.post(`/api/v1/folders/${name}/scan`, {}).finally(() => clearInterval(writer))
  const { report } = JSON.parse(text.trim().split('\n').at(-1))
  const prefix = `s3://${name}/`
  const filesOf = ({ assets }) =>
    Object.values(assets).flatMap((asset) => asset['swath:href']?.split(prefix)[1] ?? [])
  const features = ok(await admin.get('/stac/search?limit=1000')).features.filter(
    (one) => filesOf(one).length > 0,
  )
  return {
    features,
    items: features
      .map((one) => `${one.collection}/${one.id}: ${[...new Set(filesOf(one))].sort().join(' ')}`)
      .sort(),
    skipped: report.skipped.map(({ file }) => file.slice(prefix.length)),
  }
}

describe.concurrent('as a folder changes', () => {
  test('a new band changes no id', async () => {
    expect((await scan('bands', { 'site_slope.tif': IMAGE })).items).toEqual([
      'bands/other_dem: other_dem.tif',
      'bands/site_dem: site_dem.tif site_slope.tif',
    ])
  })

  test('a cube does not replace one with the same ids', async () => {
    const { items } = await scan('cubes')
    expect(items.length).toBeGreaterThan(0)
    expect(await scan('cubes', { 'a/b.nc': CUBE, 'a_b.h5': CUBE })).toMatchObject({
      items,
      skipped: ['a/b.nc', 'a_b.h5'],
    })
  })

  test('a product that is unpacked beside its archive is served once, from the folder', async () => {
    await scan('packed')
    const { items, skipped } = await scan('packed', safe())
    expect([items, skipped]).toEqual([[expect.not.stringContaining('.zip')], ['download.zip']])
  })

  test('an item whose file is being rewritten keeps its id, its bands and its collection', async () => {
    const { items } = await scan('rewritten')
    const added = { 'a_b.tif': IMAGE, 's_B04.tif': IMAGE }
    const during = await scan('rewritten', added, ['a/b.tif', 'x_slope.tif'])
    expect(during.items).toEqual(expect.arrayContaining([...items, 'rewritten-s/s: s_B04.tif']))
    expect(during.items).toContainEqual(expect.stringMatching(/a_b_2: a_b.tif$/))
    expect((await scan('rewritten')).items).toEqual(during.items)
  })

  test('a collection stays with its bands when all of its files are replaced', async () => {
    rmSync(join(root, 'rotating/dem_20200101.tif'))
    const files = { 'dem_20200102.tif': IMAGE, 's1_B04.tif': IMAGE, 's2_B04.tif': IMAGE }
    expect((await scan('rotating', files)).items).toEqual([
      'rotating-s1/s1: s1_B04.tif',
      'rotating-s1/s2: s2_B04.tif',
      'rotating/dem_20200102: dem_20200102.tif',
    ])
  })

  test('a series of cubes keeps its collection when its only file is replaced', async () => {
    await scan('rolling', { 'dem.tif': IMAGE })
    rmSync(join(root, 'rolling/run_20240101.nc'))
    const { features } = await scan('rolling', { 'run_20240102.nc': CUBE, 's_B04.tif': IMAGE })
    const inHome = features
      .filter(({ collection }) => collection === 'rolling')
      .map(({ id }) => id.slice(0, 12))
    expect(new Set(inHome)).toEqual(new Set(['run_20240102']))
  })

  test("a product waits for rsync's hidden file", async () => {
    const product = safe()
    const partial = Object.keys(product)
      .find((path) => path.includes('B04_10m'))
      .replace(/[^/]*$/, '.B08_10m.tif.Ab12Cd')
    expect((await scan('rsync', product, [partial])).items).toEqual([])
    expect((await scan('rsync')).items).toHaveLength(1)
  })

  test('a chunk that is rewritten at the same size renews its items, and an image in the store is reported', async () => {
    const versionOf = ({ features }) => features[0].properties['swath:version']
    const before = await scan('store', { 'heights.zarr/a.tif': IMAGE })
    expect(before.skipped).toEqual(['heights.zarr/a.tif'])
    const chunk = Object.keys(START.store).find((path) => path.includes('/v/c/'))
    const after = await scan('store', { [chunk]: readFileSync(join(root, 'store', chunk)) })
    expect(versionOf(after)).not.toBe(versionOf(before))
  })

  test('a VRT and its sources wait for each other', async () => {
    for (const busy of ['m.vrt', 't2.tif'])
      expect((await scan('vrt', {}, [busy])).items).toEqual(['vrt/m: m.vrt'])
  })
})
