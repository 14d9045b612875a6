import { z } from 'zod'
import { applyGains } from '../../../../engine/image/calibrate.js'
import { invalidField } from '../../errors.js'
import { defineTool } from './tool.js'

/** Applies the gains that were chosen for the item when the order was placed. */
export const harmonizeTool = defineTool({
  schema: z.strictObject({ target_sensor: z.string().min(1).max(100) }),
  apply({ image, item: { id, harmonization } }) {
    if (!harmonization) return image
    const gains = image.bands.map(() => ({ gain: 1, offset: 0 }))
    const matched = Object.entries(harmonization).filter(([wanted, gain]) => {
      const b = image.bands.findIndex(({ name, commonName }, i) =>
        [name, commonName, `b${i + 1}`].includes(wanted),
      )
      if (b >= 0) gains[b] = gain
      return b >= 0
    })
    if (matched.length > 0) return applyGains(image, gains)
    const names = Object.keys(harmonization).join(', ')
    throw invalidField('tools.harmonize', `the bundle of "${id}" has none of the bands ${names}.`)
  },
})
