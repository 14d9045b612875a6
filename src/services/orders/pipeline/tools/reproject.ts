import { z } from 'zod'
import { parseCrsDefinition, WGS84 } from '../../../../engine/geo/crs.js'
import { reproject } from '../../../../engine/image/reproject.js'
import { defineTool, parsed } from './tool.js'

export const reprojectTool = defineTool({
  schema: z.strictObject({
    projection: parsed((text) => (/^WGS ?84$/i.test(text) ? WGS84 : parseCrsDefinition(text))),
    resolution: z.number().positive().nullish(),
    kernel: z
      .enum([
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
      ])
      .default('near'),
  }),
  forBasemaps: true,
  forMasks: true,
  apply: ({ image, role }, { projection, resolution, kernel }) =>
    reproject(
      image,
      projection,
      resolution ?? undefined,
      role !== 'imagery' || kernel === 'near' ? 'nearest' : kernel,
    ),
})
