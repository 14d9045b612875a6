import { z } from 'zod'
import { parseCrsDefinition, WGS84 } from '../../engine/geo/crs.js'
import { areaSchema } from '../../engine/geo/geometry.js'
import type { Resampling } from '../../engine/raster/warp.js'
import { faultOfAoi } from '../../engine/tools/aoi.js'
import { type Formula, parseFormula } from '../../engine/tools/bandmath/index.js'
import { tileName } from '../../engine/tools/tile.js'
import { messageOf } from '../../errors.js'
import { isSafeName } from './names.js'

const MAX_BANDS = 15
const PIXEL_TYPES = {
  Auto: undefined,
  '8U': 'uint8',
  '16U': 'uint16',
  '16S': 'int16',
  '32R': 'float32',
} as const
const KERNELS = [
  'near',
  'bilinear',
  'cubic',
  'cubicspline',
  'lanczos',
  'average',
  'mode',
  'min',
  'max',
  'med',
  'q1',
  'q3',
] as const

/** Text that a parser of the engine reads, whose refusal becomes the field's. */
const parsed = <T>(parse: (text: string) => T) =>
  z.string().transform((text, context) => {
    try {
      return parse(text)
    } catch (error) {
      context.addIssue(messageOf(error))
      return z.NEVER
    }
  })

/** Planet's older examples give a polygon's one ring without a list around it. */
function nestRing(value: unknown): unknown {
  const { type, coordinates } = Object(value)
  return type === 'Polygon' && typeof coordinates?.[0]?.[0] === 'number'
    ? { type, coordinates: [coordinates] }
    : value
}

export const aoiSchema = z.preprocess(nestRing, areaSchema).superRefine((area, context) => {
  const fault = context.issues.length === 0 && faultOfAoi(area)
  if (fault) context.addIssue(fault)
})

const bandNames = Array.from({ length: MAX_BANDS }, (_, i) => `b${i + 1}`)

const bandmath = z
  .strictObject({
    ...Object.fromEntries(bandNames.map((name) => [name, parsed(parseFormula).optional()])),
    pixel_type: z.enum(['Auto', '8U', '16U', '16S', '32R']).default('Auto'),
  })
  .transform(({ pixel_type, ...bands }, context) => {
    const given = bandNames.map((name) => (bands as Record<string, Formula | undefined>)[name])
    const formulas = given.filter((formula) => formula !== undefined)
    const gap = given.indexOf(undefined)
    if (gap >= 0 && gap < Math.max(formulas.length, 1)) {
      context.addIssue({
        code: 'custom',
        path: [`b${gap + 1}`],
        message: 'is required: bands may not be skipped',
      })
    }
    return { formulas, dataType: PIXEL_TYPES[pixel_type] }
  })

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
    'must hold both {tilex} and {tiley}',
  )

/** In the order in which they run. */
const TOOLS = {
  merge: z.strictObject({}),
  harmonize: z.strictObject({ target_sensor: z.string().min(1).max(100) }),
  toar: z.strictObject({ scale_factor: z.int().min(1).max(1_000_000).default(10_000) }),
  clip: z.strictObject({ aoi: aoiSchema.optional() }),
  reproject: z.strictObject({
    projection: parsed((text) => (/^WGS ?84$/i.test(text) ? WGS84 : parseCrsDefinition(text))),
    resolution: z.number().positive().nullish(),
    kernel: z
      .enum(KERNELS)
      .default('near')
      .transform((kernel): Resampling => (kernel === 'near' ? 'nearest' : kernel)),
  }),
  bandmath,
  tile: z.strictObject({
    origin_x: z.number().default(0),
    origin_y: z.number().default(0),
    pixel_size: z.number().positive().nullish(),
    tile_size: z.int().min(1).max(16_384),
    name_template: nameTemplate.prefault('{tilex}_{tiley}.tif'),
    conformal_x_scaling: z.boolean().default(false),
  }),
  composite: z.strictObject({ group_by: z.enum(['order', 'strip_id']).default('order') }),
  coregister: z.strictObject({ anchor_item: z.string() }),
  file_format: z.strictObject({ format: z.enum(['COG', 'PL_NITF']) }),
}

const oneTool = z.strictObject(TOOLS).partial()

/** An order's list of tools, as one object: the order in which they are given does not matter. */
export const toolsSchema = z
  .array(oneTool.extend({ fileformat: TOOLS.file_format.optional() }))
  .max(Object.keys(TOOLS).length)
  .transform((list, context): Tools => {
    const entries = list
      .flatMap(Object.entries)
      .map(([name, tool]) => [name.replace('fileformat', 'file_format'), tool])
    const repeated = entries.find(([name], i) => entries.findIndex(([other]) => other === name) < i)
    if (repeated) context.addIssue(`${repeated[0]} is given twice`)
    return Object.fromEntries(entries)
  })

export type Tools = z.output<typeof oneTool>
