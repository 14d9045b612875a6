import { z } from 'zod'
import { type Grid, pixelSizeOf } from '../../../../engine/geo/grid.js'
import type { TileGrid } from '../../../../engine/tiling/tile-grid.js'
import { isSafeName } from '../../names.js'
import { defineTool } from './tool.js'

/** Fills in `{tilex}` and `{tiley}`, which may have a width as in Python: `{tilex:06d}`. */
export function tileName(template: string, { x, y }: { x: number; y: number }): string {
  return template.replace(/\{(tilex|tiley)(?::(\d{0,2})d)?\}/g, (_, field: string, width = '') => {
    const value = field === 'tilex' ? x : y
    const sign = value < 0 ? '-' : ''
    return sign + String(Math.abs(value)).padStart(Number(width) - sign.length, '0')
  })
}

const nameTemplate = z
  .string()
  .max(100)
  .transform((template) => template.replace(/\.(tiff?|ntf)$/i, ''))
  .refine(
    (template) => isSafeName(tileName(template, { x: 0, y: 0 })),
    'must be a plain file name with {tilex} and {tiley}, such as {tilex:04d}_{tiley:04d}.tif',
  )
  .refine(
    (template) => ['{tilex', '{tiley'].every((field) => template.includes(field)),
    'must contain both {tilex} and {tiley}',
  )

export const tileTool = defineTool({
  schema: z.strictObject({
    origin_x: z.number().default(0),
    origin_y: z.number().default(0),
    pixel_size: z.number().positive().nullish(),
    tile_size: z.int().min(1).max(16_384),
    name_template: nameTemplate.prefault('{tilex}_{tiley}.tif'),
    conformal_x_scaling: z.boolean().default(false),
  }),
})

export const tileGridFor = (grid: Grid, options: z.output<typeof tileTool.schema>): TileGrid => ({
  crs: grid.crs,
  origin: [options.origin_x, options.origin_y],
  span: options.tile_size * (options.pixel_size ?? pixelSizeOf(grid)[0]),
  tileSize: options.tile_size,
  conformal: options.conformal_x_scaling,
})
