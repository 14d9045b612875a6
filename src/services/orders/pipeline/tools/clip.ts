import { z } from 'zod'
import { unwrapArea } from '../../../../engine/geo/antimeridian.js'
import { areaSchema } from '../../../../engine/geo/geometry.js'
import { validateAoi } from '../../../../engine/image/aoi.js'
import { clip } from '../../../../engine/image/clip.js'
import { defineTool } from './tool.js'

/** Planet's older examples give a polygon's only ring without a list around it. */
function nestRing(value: unknown): unknown {
  const { type, coordinates } = Object(value)
  return type === 'Polygon' && typeof coordinates?.[0]?.[0] === 'number'
    ? { type, coordinates: [coordinates] }
    : value
}

export const aoiSchema = z
  .preprocess(nestRing, areaSchema)
  .transform((area) => unwrapArea(area, 360))
  .superRefine((area, context) => {
    const problem = context.issues.length === 0 && validateAoi(area)
    if (problem) context.addIssue(problem)
  })

export const clipTool = defineTool({
  schema: z.strictObject({ aoi: aoiSchema.optional() }),
  forBasemaps: true,
  forMasks: true,
  apply({ image }, { aoi }, { geometry }) {
    const area = aoi ?? geometry
    return area ? clip(image, area) : image
  },
})
