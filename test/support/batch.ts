// Small batch jobs: 10 km tiles at 20 m, over scenes of one pixel for each tile.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { writeGeoPackage } from '../../src/engine/vector/geopackage-writer.js'
import { collectionOf, readTiff, script, UTM } from './imagery.js'
import { unique, until } from './server.js'

export const V1 = '/api/v1/batch/process'
export const V2 = '/api/v2/batch/process'
export const STATISTICAL = '/api/v1/statistics/batch'

/** Tiles of grid 1 side by side, in the MGRS square 33TWL. */
export const tilesBox = (count, first = 0) => [
  500_000 + 10_000 * first,
  5_090_000,
  500_000 + 10_000 * (first + count),
  5_100_000,
]

/** One scene inside each tile, with the value 1 for the first. */
export function sceneForEachTile(server, count, options = {}) {
  const scenes = Array.from({ length: count }, (_, i) => {
    const [west, south, east, north] = tilesBox(1, i)
    return { bands: { A: [i + 1] }, bbox: [west + 100, south + 100, east - 100, north - 100] }
  })
  return collectionOf(server, scenes, options)
}

export const COPY = script(['A'], '[s.A]', { sampleType: 'UINT16' })

export const processRequest = (type, bbox, evalscript = COPY, responses = undefined) => ({
  input: { bounds: bbox && { bbox, properties: { crs: UTM } }, data: [{ type }] },
  output: responses ? { responses } : {},
  evalscript,
})

export const v1Request = (request, output = {}) => ({
  processRequest: request,
  tilingGrid: { id: 1, resolution: 20 },
  output: { defaultTilePath: `s3://local/${unique('out')}`, ...output },
})

export const at = (url, more = {}) => ({ s3: { url, ...more } })

export const v2Request = (request, output = {}, input = { type: 'tiling-grid', id: 1, resolution: 20 }) => ({
  processRequest: request,
  input,
  output: { type: 'raster', delivery: at(`s3://local/${unique('out')}`), ...output },
})

/** Submits a request, and gives a handle on its job. */
export async function submit(client, api, request) {
  const reply = await client.post(api, request)
  if (reply.status !== 201) throw new Error(reply.text)
  const path = `${api}/${reply.body.id}`
  const get = async () => (await client.get(path)).body
  const job = {
    id: reply.body.id,
    created: reply.body,
    path,
    get,
    act: (action) => client.post(`${path}/${action}`),
    tiles: async (query = '') => (await client.get(`${path}/tiles?${query}`)).body.data,
    rested: () =>
      until(async () => {
        const now = await get()
        return !['ANALYSING', 'PROCESSING'].includes(now.status) && now
      }),
    async run(action = 'start') {
      const acted = await job.act(action)
      if (acted.status !== 204) throw new Error(acted.text)
      return job.rested()
    },
  }
  return job
}

export const localPath = ({ folder }, href) => join(folder, href.replace('s3://local/', ''))

export const readLocal = (server, href) => readFileSync(localPath(server, href))

export async function middleOf(bytes) {
  const { image, samples } = await readTiff(bytes)
  return samples[(image.getHeight() >> 1) * image.getWidth() + (image.getWidth() >> 1)]
}

/** Features are `[area, identifier, resolution]`, in UTM. */
export async function geoPackage(features) {
  const rows = features.map(([area, ...values]) => ({ layer: 'parcels', epsg: 32633, area, values }))
  return gathered((sink) => writeGeoPackage(sink, { Identifier: 'TEXT', resolution: 'REAL' }, rows))
}

/** All that `write` gives to its sink. */
export async function gathered(write) {
  const parts = []
  await write((bytes) => void parts.push(bytes))
  return Buffer.concat(parts)
}

export const unitsLeft = async (client) => (await client.get('/api/v1/account')).body.limits[0].remaining
