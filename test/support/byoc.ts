import { unique, until } from './server.js'
import { ok } from './stac.js'

export const BYOC = '/api/v1/byoc/collections'

/** A new BYOC collection with a folder of its own, and ways to fill it. Paths are within that folder. */
export async function byocCollection(server, { owner = server.admin, bucket = 'local', ...fields } = {}) {
  const folder = unique('tiles')
  const { id } = ok(await owner.post(BYOC, { name: folder, s3Bucket: bucket, ...fields })).data
  const path = `${BYOC}/${id}`
  const settled = (tileId) =>
    until(async () => {
      const tile = ok(await owner.get(`${path}/tiles/${tileId}`)).data
      return ['INGESTED', 'FAILED'].includes(tile.status) && tile
    })
  const put = (files) =>
    Promise.all(Object.entries(files).map(([key, bytes]) => server.put(bucket, `${folder}/${key}`, bytes)))
  return {
    id,
    type: `byoc-${id}`,
    path,
    folder,
    put,
    settled,
    get: async () => ok(await owner.get(path)).data,
    update: (changes) => owner.put(path, { name: folder, s3Bucket: bucket, ...changes }),
    item: (tileId) => owner.get(`/stac/collections/byoc-${id}/items/${tileId}`),
    /** Stores the files, adds a tile and waits until it is ingested or has failed. */
    async ingest(tilePath, files = {}, tile = {}) {
      await put(files)
      return settled(
        ok(await owner.post(`${path}/tiles`, { path: `${folder}/${tilePath}`, ...tile })).data.id,
      )
    },
    async reingest(tileId) {
      ok(await owner.post(`${path}/tiles/${tileId}/reingest`))
      return settled(tileId)
    },
  }
}
