import { z } from 'zod'
import { bandmath, bandsIn, type Formula, parseFormula } from '../../../../engine/image/bandmath/index.js'
import { invalidField } from '../../errors.js'
import { defineTool, parsed } from './tool.js'

const BAND_NAMES = Array.from({ length: 15 }, (_, i) => `b${i + 1}`)
const PIXEL_TYPES = {
  Auto: undefined,
  '8U': 'uint8',
  '16U': 'uint16',
  '16S': 'int16',
  '32R': 'float32',
} as const

export const bandmathTool = defineTool({
  schema: z
    .strictObject({
      ...Object.fromEntries(BAND_NAMES.map((name) => [name, parsed(parseFormula).optional()])),
      pixel_type: z.enum(['Auto', '8U', '16U', '16S', '32R']).default('Auto'),
    })
    .transform(({ pixel_type, ...bands }, context) => {
      const given = BAND_NAMES.map((name) => (bands as Record<string, Formula | undefined>)[name])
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
    }),
  forBasemaps: true,
  apply({ image, stem }, { formulas, dataType }) {
    for (const [i, formula] of formulas.entries()) {
      const missing = bandsIn(formula).find((band) => band >= image.bands.length)
      if (missing === undefined) continue
      const available = image.bands.map(({ name }, b) => `b${b + 1}${name ? ` (${name})` : ''}`).join(', ')
      throw invalidField(`tools.bandmath.b${i + 1}`, `${stem} has no b${missing + 1}. It has ${available}.`)
    }
    return bandmath(image, formulas, dataType)
  },
})
