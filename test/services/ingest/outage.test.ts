import { PutObjectCommand } from '@aws-sdk/client-s3'
import { afterAll, expect, test } from 'vitest'
import { BYOC } from '../../support/byoc.js'
import { zarrFixture } from '../../support/fixtures.js'
import { s3Client, startS3 } from '../../support/processes.js'
import { deployment, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const ZARR = '/api/v1/zarr/collections'
const files = { 'tile.tif': geotiff() }
for (const [key, bytes] of Object.entries(zarrFixture('v3_utm'))) files[`cube/${key}`] = bytes

const s3 = await startS3('data')
const client = s3Client(s3.endpoint)
for (const [Key, Body] of Object.entries(files))
  await client.send(new PutObjectCommand({ Bucket: 'data', Key, Body }))
const place = await deployment()
afterAll(() => place.close().then(s3.stop))

test('a reingestion during an outage shows the cause while it waits, and keeps the items when it fails', async () => {
  const flags = ['--bucket', 'data=s3://data', '--s3-endpoint', s3.endpoint, '--job-attempts', '2']
  const { admin } = await place.serve(flags, { quiet: true })
  const byoc = ok(await admin.post(BYOC, { name: 'tiles', s3Bucket: 'data' })).data.id
  const tile = ok(await admin.post(`${BYOC}/${byoc}/tiles`, { path: 'tile.tif' })).data.id
  const cube = ok(await admin.post(ZARR, { name: 'cube', s3Bucket: 'data', path: 'cube/' })).data.id
  const paths = [`${BYOC}/${byoc}/tiles/${tile}`, `${ZARR}/${cube}`]
  const reached = (status, cause = /^/) =>
    Promise.all(
      paths.map((path) =>
        until(async () => {
          const { data } = ok(await admin.get(path))
          const shown = data.ingestionErrors ?? data.additionalData?.failedIngestionCause ?? ''
          if (status === 'INGESTED') expect(shown).toBe('')
          return data.status === status && cause.test(shown)
        }),
      ),
    )
  const itemIds = async () =>
    ok(await admin.get(`/stac/search?collections=byoc-${byoc},zarr-${cube}`)).features.map(({ id }) => id)
  await reached('INGESTED')
  const before = await itemIds()
  expect(before.length).toBeGreaterThan(1)

  s3.server.close().closeAllConnections()
  ok(await admin.post(`${paths[0]}/reingest`))
  ok(await admin.put(`${paths[1]}/reingest`))
  await reached('INGESTING', /Storage failed for/)
  await reached('FAILED', /Storage failed for/)
  expect(await itemIds()).toEqual(before)
})
