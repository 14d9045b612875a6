// Tiny scenes whose values prove what was read. geotiff.js reads the results.
import { fromArrayBuffer } from 'geotiff'
import proj4 from 'proj4'
import { unique } from './server.js'
import { geotiff } from './tiff.js'

export const UTM = 'http://www.opengis.net/def/crs/EPSG/0/32633'
const [WEST, NORTH] = [500_000, 5_100_000]
const toLonLat = proj4('+proj=utm +zone=33 +datum=WGS84', 'EPSG:4326').forward

/** A box in UTM, given in 10 m pixels from the corner that all test scenes share. */
export const box = (width, height = 1, left = 0, top = 0) => [
  WEST + 10 * left,
  NORTH - 10 * (top + height),
  WEST + 10 * (left + width),
  NORTH - 10 * top,
]

export const polygon = ([west, south, east, north], project = (point) => point) => ({
  type: 'Polygon',
  coordinates: [
    [
      [west, south],
      [east, south],
      [east, north],
      [west, north],
      [west, south],
    ].map((point) => project(point)),
  ],
})

function fileOf(values, { width, height, bbox, epsg }) {
  const bands = values.length / (width * height)
  return geotiff({
    ...{ width, height, bands, epsg, tile: 0 },
    type: Array.isArray(values) ? Uint16Array : values.constructor,
    value: (x, y, band) => values[(y * width + x) * bands + band],
    origin: [bbox[0], bbox[3]],
    pixel: (bbox[2] - bbox[0]) / width,
  })
}

/**
 * Makes a collection and gives its id. A scene's `bands` are rows of values by asset key, with no-data 0 unless
 * `raster` says otherwise. `assets` and `properties` are added to the item.
 */
export async function collectionOf(
  server,
  scenes,
  { owner = server.admin, settings, bucket = 'local', id = unique('scenes') } = {},
) {
  const path = `/stac/collections/${id}`
  const features = await Promise.all(
    scenes.map((scene, i) => itemOf(server, bucket, `${id}/${i}`, { id: `scene-${i}`, ...scene })),
  )
  const replies = [await owner.post('/stac/collections', { id })]
  if (features.length > 0)
    replies.push(await owner.post(`${path}/items`, { type: 'FeatureCollection', features }))
  if (settings) replies.push(await owner.patch(`${path}/settings`, settings))
  for (const reply of replies) if (reply.status >= 300) throw new Error(reply.text)
  return id
}

async function itemOf(server, bucket, folder, scene) {
  const { id, bands, date = '2024-06-01', height = 1, left = 0, epsg = 32633, raster, properties } = scene
  const width = scene.width ?? Object.values(bands)[0].length / height
  const bbox = scene.bbox ?? box(width, height, left)
  const assets = {}
  for (const [key, values] of Object.entries(bands)) {
    const href = await server.put(
      bucket,
      `${folder}/${key}.tif`,
      fileOf(values, { width, height, bbox, epsg }),
    )
    assets[key] = {
      href,
      type: 'image/tiff',
      'raster:bands': [{ nodata: 0, ...raster }],
      ...scene.assets?.[key],
    }
  }
  const datetime = date.includes('T') ? date : `${date}T10:00:00Z`
  const geometry = polygon(bbox, epsg === 4326 ? undefined : toLonLat)
  return { type: 'Feature', id, geometry, properties: { datetime, ...properties }, assets }
}

export const response = (identifier, type = 'image/tiff') => ({ identifier, format: { type } })

/** A Process request for the top left pixels of a collection, as TIFF. */
export function requestFor(type, evalscript, { width = 2, height = 1, bounds, output, ...data } = {}) {
  return {
    input: {
      bounds: { bbox: box(width, height), properties: { crs: UTM }, ...bounds },
      data: Array.isArray(type) ? type : [{ type, ...data }],
    },
    output: { width, height, responses: [response('default')], ...output },
    evalscript,
  }
}

/** A V3 script with one FLOAT32 output. `result` is an expression of `s`, the sample or samples. */
export const script = (
  input,
  result,
  { bands = 1, mosaicking = 'SIMPLE', sampleType = 'FLOAT32', more = '' } = {},
) => `
  function setup() {
    return { input: ${JSON.stringify(input)}, output: { bands: ${bands}, sampleType: '${sampleType}' }, mosaicking: '${mosaicking}' }
  }
  function evaluatePixel(s, scenes, inputMetadata) { return ${result} }
  ${more}`

export async function readTiff(bytes) {
  const image = await (await fromArrayBuffer(Uint8Array.from(bytes).buffer)).getImage()
  return { image, samples: await image.readRasters({ interleave: true }) }
}

/** Sends a Process request, and gives the interleaved values of its TIFF. */
export async function valuesOf(client, request) {
  const reply = await client.post('/api/v1/process', request)
  if (reply.status !== 200) throw new Error(reply.text)
  return [...(await readTiff(reply.bytes)).samples]
}

/** Sends a Process request that must fail, and gives the error. */
export async function errorOf(client, request, headers) {
  const reply = await client.post('/api/v1/process', request, headers)
  if (reply.status === 200) throw new Error('The request succeeded.')
  return reply.body.error
}

export async function userDataOf(client, request) {
  const output = { ...request.output, responses: [response('userdata', 'application/json')] }
  const reply = await client.post('/api/v1/process', { ...request, output })
  if (reply.status !== 200) throw new Error(reply.text)
  return reply.body
}
