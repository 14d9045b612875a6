// Planet's usable data masks. UDM2 has six classes, a confidence, and the older UDM's bits as its last band.
import { type Image, windowsOf } from './image.js'

const BLACKFILL = 1
const CLASSES = ['clear', 'snow_ice', 'shadow', 'light_haze', 'heavy_haze', 'cloud'] as const
const CONFIDENCE = 6

export const isUdm2 = ({ bands, dataType }: Image): boolean => bands.length === 8 && dataType === 'uint8'

/** In these masks 0 is a value, and the last band's lowest bit is what says that there is no image. */
export function asUdm(image: Image): Image {
  const last = image.bands.length - 1
  return {
    ...image,
    nodata: undefined,
    bands: image.bands.map((band, b) => ({ ...band, fill: b === last ? BLACKFILL : 0 })),
    async read(window) {
      const planes = await image.read(window)
      const { values: bits, mask: within } = planes[last]!
      const mask = new Uint8Array(bits.length)
      for (let i = 0; i < mask.length; i++) mask[i] = bits[i]! & BLACKFILL || within?.[i] === 0 ? 0 : 1
      const flagged = within ? bits.map((value, i) => (within[i] ? value : BLACKFILL)) : bits
      return planes.map(({ values }, b) => ({ values: b === last ? flagged : values, mask }))
    },
  }
}

/** The metadata fields that describe a UDM2, over the pixels that hold an image. */
export async function udm2Statistics(udm2: Image): Promise<Record<string, number>> {
  const tallies = CLASSES.map(() => ({ pixels: 0, confidence: 0 }))
  let imaged = 0
  for (const window of windowsOf(udm2.grid)) {
    const planes = await udm2.read(window)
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
  // The ground shows through all but heavy haze and cloud.
  const visible = tallies.slice(0, 4)
  return {
    ...Object.fromEntries(CLASSES.map((name, b) => [`${name}_percent`, percent([tallies[b]!])])),
    visible_percent: percent(visible),
    clear_confidence_percent: confidence([tallies[0]!]),
    visible_confidence_percent: confidence(visible),
    cloud_cover: percent([tallies[5]!]) / 100,
  }
}
