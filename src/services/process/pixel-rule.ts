import { z } from 'zod'
import { PIXEL_RULES } from '../../engine/geo/rasterize.js'

export const PixelRuleSchema = z
  .enum(PIXEL_RULES)
  .nullish()
  .describe(
    'Which pixels a polygon has: those it overlaps (the default), by their centre, or by covered fraction',
  )

export const ImagePixelRuleSchema = z
  .enum(['OVERLAP', 'CENTER'], 'Expected OVERLAP or CENTER. WEIGHTED applies only to statistics')
  .nullish()
  .describe('Which pixels a polygon has: those it overlaps (the default), or those whose centre is inside')
