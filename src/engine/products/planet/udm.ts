// Planet's usable data masks. UDM2 has six classes, a confidence, and the older UDM's bits as its last band.
import { windowsOf } from '../../image/blocks.js'
import { applyMask, type Image, mapImage } from '../../image/image.js'
import type { BandSource } from '../../image/item-image.js'

const BLACKFILL = 1
const CLASSES = ['clear', 'snow_ice', 'shadow', 'light_haze', 'heavy_haze', 'cloud'] as const
const CONFIDENCE = 6

export const isUdm2 = ({ bands, dataType }: Image): boolean => bands.length === 8 && dataType === 'uint8'

/** These masks have no no-data value. The lowest bit of the last band, blackfill, marks pixels without imagery. */
export const udmBands = (bands: BandSource[]): BandSource[] =>
  bands.map((band, b) => ({
    ...band,
    nodata: 'none',
    override: undefined,
    fill: b === bands.length - 1 ? BLACKFILL : 0,
  }))

export const maskBlackfill = (udm: Image): Image =>
  mapImage(udm, udm, (planes) => {
    const { values: bits } = planes.at(-1)!
    const imaged = new Uint8Array(bits.length)
    for (let i = 0; i < imaged.length; i++) imaged[i] = bits[i]! & BLACKFILL ? 0 : 1
    return applyMask(planes, imaged)
  })

/** The metadata fields that describe a UDM2, over the pixels that have imagery. */
export async function udm2Statistics(udm2: Image): Promise<Record<string, number>> {
  const tallies = CLASSES.map(() => ({ pixels: 0, confidence: 0 }))
  let imaged = 0
  for (const window of windowsOf(udm2.grid)) {
    const planes = await maskBlackfill(udm2).read(window)
    if (!planes) continue
    const { values: confidences, mask } = planes[CONFIDENCE]!
    imaged += mask ? mask.reduce((sum, shown) => sum + shown, 0) : confidences.length
    for (const [b, tally] of tallies.entries()) {
      const { values } = planes[b]!
      for (let i = 0; i < values.length; i++) {
        if (values[i] === 0 || mask?.[i] === 0) continue
        tally.pixels++
        tally.confidence += confidences[i]!
      }
    }
  }
  if (imaged === 0) return {}
  const total = (some: typeof tallies, key: 'pixels' | 'confidence') =>
    some.reduce((sum, tally) => sum + tally[key], 0)
  const percent = (some: typeof tallies) => Math.round((100 * total(some, 'pixels')) / imaged)
  const confidence = (some: typeof tallies) =>
    Math.round(total(some, 'confidence') / (total(some, 'pixels') || 1))
  // The ground is visible in every class except heavy haze and cloud.
  const visible = tallies.slice(0, 4)
  return {
    ...Object.fromEntries(CLASSES.map((name, b) => [`${name}_percent`, percent([tallies[b]!])])),
    visible_percent: percent(visible),
    clear_confidence_percent: confidence([tallies[0]!]),
    visible_confidence_percent: confidence(visible),
    cloud_cover: percent([tallies[5]!]) / 100,
  }
}
