import { z } from 'zod'
import { parseCrs } from '../../../../engine/geo/crs.js'
import { reproject } from '../../../../engine/image/reproject.js'
import { defineTool, parsed } from './tool.js'

export const reprojectTool = defineTool({
  schema: z.strictObject({
    projection: parsed(parseCrs),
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
