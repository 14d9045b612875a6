// From layers to an image response.
import { createHash } from 'node:crypto'
import type { Grid } from '../../engine/geo/grid.js'
import { badRequest } from '../../errors.js'
import type { Call } from '../../platform/http/index.js'
import { type Rendered, replyOf } from '../process/index.js'
import type { Instance } from './instances.js'
import type { Layer } from './layer.js'
import type { Painter, Viewer } from './painter.js'
import type { View } from './parameters.js'

export const PICTURE_TYPES = ['image/png', 'image/jpeg', 'image/webp', 'image/tiff'] as const
export type PictureType = (typeof PICTURE_TYPES)[number]

/** How long a shared cache may show a public picture without asking whether the data has changed. */
const FRESH_SECONDS = 60

export interface Picture {
  grid: Grid
  view: View
  type: PictureType
  /** A CSS colour to put behind the layers. JPEG, which has no transparency, gets white by default. */
  background?: string | undefined
}

/** `layers` go from the bottom up. */
export async function pictureOf(
  painter: Painter,
  call: Viewer & Pick<Call, 'header'>,
  instance: Instance,
  layers: Layer[],
  picture: Picture,
): Promise<Response> {
  const headers = await cacheHeaders(instance, layers, picture)
  if (call.header('if-none-match')?.includes(headers.etag))
    return new Response(null, { status: 304, headers })

  const { grid, view, type } = picture
  const background = picture.background ?? (type === 'image/jpeg' ? '#ffffff' : undefined)
  if (type === 'image/tiff' && layers.length > 1) throw badRequest('A TIFF holds one layer.')
  const direct = type === 'image/tiff' || (layers.length === 1 && !background)
  const painted: Rendered[] = []
  for (const layer of layers) {
    const rendered = await painter.paint(call, layer, {
      grid,
      view,
      file: { type: direct ? type : 'image/png' },
    })
    if (rendered) painted.push(rendered)
  }
  if (direct && painted[0]) return replyOf(painted[0], undefined, headers)
  const bytes = await stack(painted, { ...picture, background })
  return new Response(bytes, { headers: { ...headers, 'content-type': type } })
}

/** Lays PNGs over each other, and over the background. */
export async function stack(painted: Rendered[], { grid, view, type, background }: Picture): Promise<Buffer> {
  const { default: sharp } = await import('sharp')
  const { width, height } = grid
  const format = type.slice('image/'.length) as 'png' | 'jpeg' | 'webp' | 'tiff'
  const canvas = sharp({ create: { width, height, channels: 4, background: background ?? '#00000000' } })
  canvas.composite(painted.map(({ files }) => ({ input: Buffer.concat(files[0]?.bytes ?? []) })))
  if (background) canvas.removeAlpha()
  return canvas
    .toFormat(format, format === 'png' ? {} : { quality: Math.max(view.quality ?? 90, 1) })
    .toBuffer()
}

/** The tag covers all that decides the pixels, so a repeated request is answered without drawing. */
async function cacheHeaders({ keyless, collection, layerId }: Instance, layers: Layer[], picture: Picture) {
  const recipes = await Promise.all(layers.map(async (layer) => [await layer.script(), layer.selection]))
  const digest = createHash('sha256').update(JSON.stringify([collection.version, recipes, picture]))
  const shared = keyless && (layerId || collection.public) && layers.every((layer) => layer.public)
  return {
    etag: `"${digest.digest('base64url').slice(0, 22)}"`,
    'cache-control': shared ? `public, max-age=${FRESH_SECONDS}` : 'private, no-cache',
  }
}
