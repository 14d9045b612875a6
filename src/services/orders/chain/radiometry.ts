// Where harmonize and toar get their gains and offsets.
import { numberOf } from '../../../engine/render/item.js'
import { type Linear, reflectancePerRadiance } from '../../../engine/tools/calibrate.js'
import type { SceneXml } from '../../../engine/tools/planet-xml.js'
import type { Scene } from '../bundles.js'
import { misfit } from '../errors.js'
import type { Layers } from './layers.js'

/** No sensor's radiance fits in 16 bits at a finer scale, so such a scale leads straight to reflectance. */
const FINEST_RADIANCE_SCALE = 2e-4

export function harmonizingLines(
  { id, harmonization = {} }: Scene,
  { imagery, described }: Layers,
): Linear[] {
  const lines = imagery.image.bands.map(() => ({ gain: 1, offset: 0 }))
  const namesOf = (b: number) => [imagery.image.bands[b]?.name, described[b]?.commonName, `b${b + 1}`]
  const matched = Object.entries(harmonization).filter(([name, line]) => {
    const b = lines.findIndex((_, i) => namesOf(i).includes(name))
    return b >= 0 && Object.assign(lines[b] ?? {}, line)
  })
  if (matched.length > 0) return lines
  throw misfit(
    'tools.harmonize',
    `the bundle of "${id}" has none of the bands ${Object.keys(harmonization).join(', ')}.`,
  )
}

/** From the coefficients in the scene's XML, or else from the sun's elevation and irradiance. */
export function reflectanceLines(
  { id, time, properties }: Scene,
  { imagery, described }: Layers,
  xmls: SceneXml[],
): Linear[] {
  if (/(^|_)sr(_|$)/i.test(imagery.key)) throw misfit('tools.toar', `"${id}" is surface reflectance already.`)
  const coefficients = xmls.map((xml) => xml.reflectanceCoefficients).find(({ size }) => size > 0)
  const elevation = numberOf(properties['view:sun_elevation'] ?? properties.sun_elevation)
  const { bands, dataType } = imagery.image
  return bands.map(({ scale = dataType.startsWith('float') ? 1 : undefined, offset = 0 }, b) => {
    const coefficient = coefficients?.get(b + 1)
    if (coefficient) return { gain: coefficient, offset: 0 }
    const irradiance = described[b]?.irradiance
    if (!irradiance || !scale || elevation === undefined) {
      throw misfit(
        'tools.toar',
        `band ${b + 1} of "${id}" needs a reflectanceCoefficient in an XML of its bundle, ` +
          'or view:sun_elevation, solar_illumination and a scale to radiance in its item.',
      )
    }
    if (elevation <= 0) throw misfit('tools.toar', `"${id}" was taken with the sun below the horizon.`)
    const factor = scale <= FINEST_RADIANCE_SCALE ? 1 : reflectancePerRadiance(irradiance, elevation, time)
    return { gain: scale * factor, offset: offset * factor }
  })
}
