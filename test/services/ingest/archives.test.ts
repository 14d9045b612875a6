// Files in zip and tar archives are read in place, from folders and from S3.
import { createCipheriv } from 'node:crypto'
import { join } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { SwathError } from '../../../src/errors.js'
import { BucketWithArchives } from '../../../src/platform/storage/archives/index.js'
import { ARCHIVES } from '../../support/archives.js'
import { zarrFixture } from '../../support/fixtures.js'
import { requestFor, script, valuesOf } from '../../support/imagery.js'
import { swath } from '../../support/processes.js'
import { sharedServer, unique } from '../../support/server.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()
const KINDS = Object.keys(ARCHIVES)
const NOISE = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(
  Buffer.alloc(1_500_000),
)
const LONG_NAME = `${'ż'.repeat(80)}/noise.bin`

const download = (href, range) =>
  server.admin.get(encodeURI(href.replace(/^s3:\/\/(\w+)/, '/api/v1/buckets/$1/files')), range && { range })
const run = (...sources) => swath(['import', ...sources, '--url', server.url, '--json'])
const firstPixel = (type, band, bounds = { bbox: [500_000, 4_999_990, 500_010, 5_000_000] }) =>
  valuesOf(server.admin, requestFor(type, script([band], `[s.${band}]`), { width: 1, bounds }))

describe.each(['local', 'remote'])('in the bucket %s', (bucket) => {
  test.each(KINDS)(
    'a file of a %s is read whole and in ranges, also after the archive is replaced',
    async (kind) => {
      const key = `${unique('archive')}/${kind}`
      const href = await server.put(bucket, key, ARCHIVES[kind]({ 'empty.txt': '', [LONG_NAME]: NOISE }))
      const file = `${href}!/${LONG_NAME}`
      expect(Buffer.from((await download(file)).bytes).equals(NOISE)).toBe(true)
      for (const start of [0, 70_000, 1_499_990]) {
        const { bytes } = await download(file, `bytes=${start}-${start + 19}`)
        expect([...bytes]).toEqual([...NOISE.subarray(start, start + 20)])
      }
      expect(await download(`${href}!/empty.txt`)).toMatchObject({ status: 200, text: '' })
      expect((await download(`${href}!/absent`)).status).toBe(404)
      await server.put(bucket, key, ARCHIVES[kind]({ [LONG_NAME]: 'new' }))
      expect((await download(file)).text).toBe('new')
    },
  )

  test('an import catalogues the rasters in archives, and names those that it cannot use', async () => {
    const [name, cube] = [unique('packed'), `${unique('cube')}x`]
    const put = (path, bytes) => server.put(bucket, `${name}/${path}`, bytes)
    for (const [i, kind] of KINDS.entries())
      await put(`2020010${i + 1}/${kind}`, ARCHIVES[kind]({ 'in/B04.tif': geotiff({ value: () => i + 1 }) }))
    await put(`${cube}.zarr.zip`, ARCHIVES['deflated.zip'](zarrFixture('v3_utm')))
    await put('letters.zip', ARCHIVES['stored.zip']({ 'a.txt': 'a' }))
    await put('outer.zip', ARCHIVES['stored.zip']({ 'inner.zip': 'b' }))
    await put('cut.tar', ARCHIVES['plain.tar']({ 'a.tif': geotiff() }).subarray(0, 700))
    await put('other.tar.gz', 'x')

    const { stdout, stderr } = await run(`s3://${bucket}/${name}/`)
    expect(JSON.parse(stdout)).toEqual({ items: 4, collections: 2, faults: 1 })
    expect(stderr).toMatch(/cut\.tar cannot be read: it is truncated/)
    expect(stderr).toMatch(/holds no raster.*\n.*letters\.zip/)
    expect(stderr).toMatch(/inside an archive.*\n.*inner\.zip/)
    expect(stderr).toMatch(/Unpack it.*\n.*other\.tar\.gz/)
    for (const day of [1, 2, 3]) {
      const timeRange = { from: `2020-01-0${day}`, to: `2020-01-0${day}` }
      expect(await firstPixel([{ type: name, dataFilter: { timeRange } }], 'B04')).toEqual([day])
    }
    expect(await firstPixel(cube, 'v')).toEqual([1])
  })
})

test('an archive that is unpacked beside itself adds no items', async () => {
  const name = unique('kept')
  const unpacked = await server.put('local', `${name}/a/x.tif`, geotiff())
  await server.put('local', `${name}/a.zip`, ARCHIVES['stored.zip']({ 'x.tif': geotiff() }))
  await run(join(server.folder, name))
  const { features } = (await server.admin.get(`/stac/collections/${name}/items`)).body
  expect(features.map(({ id, assets }) => [id, assets.data['swath:href']])).toEqual([
    [`${name}_a_x`, unpacked],
  ])
})

test('an archive can be named as the source', async () => {
  const name = unique('named')
  await server.put(
    'local',
    `${name}.zip`,
    ARCHIVES['deflated.zip']({ 'B04.tif': geotiff({ value: () => 7 }) }),
  )
  await run(join(server.folder, `${name}.zip`))
  expect(await firstPixel(name, 'B04')).toEqual([7])
})

test('a grant is needed for the archive, and a folder may have a name like one', async () => {
  const name = unique('granted')
  const href = await server.put('local', `${name}/a.zip`, ARCHIVES['stored.zip']({ 'a.txt': 'packed' }))
  const stranger = await server.account({ buckets: ['remote'] })
  expect((await stranger.get(`/api/v1/buckets/local/files/${name}/a.zip!/a.txt`)).status).toBe(403)
  expect((await download(`${href}!/a.txt`)).text).toBe('packed')
  expect((await download(await server.put('local', `${name}/b.zip!/a.txt`, 'plain'))).text).toBe('plain')
})

/** A bucket in memory, whose one file may be changed. */
function bucketOf(file) {
  const stat = async () => ({ size: file.bytes.length, version: String(file.version) })
  const read = async (_, offset, length) => ({
    ...(await stat()),
    bytes: file.bytes.subarray(offset, offset + length),
  })
  return new BucketWithArchives({ stat, read })
}

test.each(KINDS)('a read from a %s that was replaced gives the new file', async (kind) => {
  const file = { bytes: ARCHIVES[kind]({ a: 'old' }), version: 1 }
  const bucket = bucketOf(file)
  expect(String((await bucket.read(`${kind}!/a`, -2, 9)).bytes)).toBe('ld')
  Object.assign(file, { bytes: ARCHIVES[kind]({ b: 'first', a: 'newer' }), version: 2 })
  expect(await bucket.read(`${kind}!/a`, 0, 9)).toEqual({
    bytes: Buffer.from('newer'),
    size: 5,
    version: '2',
  })
})

test.each(KINDS.flatMap((kind) => ['../a', '/etc/a', 'b\\..\\..\\a'].map((path) => [kind, path])))(
  'a %s with the path %s is rejected',
  async (kind, path) => {
    const bucket = bucketOf({ bytes: ARCHIVES[kind]({ [path]: 'a', b: 'b' }) })
    await expect(bucket.stat(`${kind}!/b`)).rejects.toThrow(/leaves the archive|relative path|absolute path/)
  },
)

test.each([
  [2 ** 31 + 1, /limit of 2 GiB/],
  [1_200_000, /size or checksum is wrong/],
])('a deflated file that claims %i bytes is rejected', async (size, reason) => {
  const bytes = ARCHIVES['deflated.zip']({ a: Buffer.alloc(3_000_000) })
  bytes.writeUInt32LE(size, bytes.lastIndexOf('PK\x01\x02') + 24)
  await expect(bucketOf({ bytes }).read('a.zip!/a', 1_100_000, 10)).rejects.toThrow(reason)
})

test.each(KINDS)('a damaged %s gives its files or an error that names it', async (kind) => {
  const whole = ARCHIVES[kind]({ a: 'text '.repeat(50), [LONG_NAME]: 'more' })
  const edits = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 4 })
  const outcomes = new Set()
  await fc.assert(
    fc.asyncProperty(edits, async (changes) => {
      const bytes = Buffer.from(whole)
      for (const [at, value] of changes) bytes[at] = value
      try {
        outcomes.add((await bucketOf({ bytes }).read(`${kind}!/a`, 0, 1000))?.size)
      } catch (error) {
        expect([error instanceof SwathError && error.status, error.message]).toEqual([
          400,
          expect.stringContaining(kind),
        ])
        outcomes.add('error')
      }
    }),
    { numRuns: 300 },
  )
  expect([...outcomes]).toEqual(expect.arrayContaining([250, 'error']))
})
