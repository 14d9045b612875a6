import { z } from 'zod'
import { applyGains } from '../../../../engine/image/calibrate.js'
import { numberOf } from '../../../../engine/image/item.js'
import type { GainOffset } from '../../../../engine/image/units.js'
import type { SceneXml } from '../../../../engine/products/planet/scene-xml.js'
import { reflectancePerUnit } from '../../../../engine/products/reflectance.js'
import { isFloat } from '../../../../engine/raster/samples.js'
import { invalidField } from '../../errors.js'
import type { BundleRaster } from '../bundle-rasters.js'
import { readXmls } from '../sidecars.js'
import { defineTool } from './tool.js'

/** Converts to top-of-atmosphere reflectance, stored as `reflectance × scale_factor`. */
export const toarTool = defineTool({
  schema: z.strictObject({ scale_factor: z.int().min(1).max(1_000_000).default(10_000) }),
  async apply(raster, { scale_factor: factor }, { reader }) {
    const gains = reflectanceGains(raster, [...(await readXmls(raster.item, reader)).values()])
    const scaled = gains.map(({ gain, offset }) => ({ gain: gain * factor, offset: offset * factor }))
    const bands = raster.image.bands.map((band) => ({ ...band, scale: 1 / factor, offset: undefined }))
    return applyGains(raster.image, scaled, { dataType: 'uint16', nodata: 0, bands })
  },
})

/** From the coefficients in the item's XML, or else from the sun's elevation and irradiance. */
function reflectanceGains(
  { key, image, item: { id, time, properties } }: BundleRaster,
  xmls: SceneXml[],
): GainOffset[] {
  const invalid = (message: string) => invalidField('tools.toar', message)
  if (/(^|_)sr(_|$)/i.test(key)) throw invalid(`"${id}" is already surface reflectance.`)
  const coefficients = xmls.map((xml) => xml.reflectanceCoefficients).find(({ size }) => size > 0)
  const elevation = numberOf(properties['view:sun_elevation'] ?? properties.sun_elevation)
  return image.bands.map(({ scale = isFloat(image.dataType) ? 1 : undefined, offset = 0, irradiance }, b) => {
    const coefficient = coefficients?.get(b + 1)
    if (coefficient) return { gain: coefficient, offset: 0 }
    if (!irradiance || !scale || elevation === undefined) {
      throw invalid(
        `band ${b + 1} of "${id}" needs a reflectanceCoefficient in an XML of its bundle, ` +
          'or view:sun_elevation, solar_illumination and a scale to radiance in its item.',
      )
    }
    if (elevation <= 0) throw invalid(`"${id}" was acquired with the sun below the horizon.`)
    const factor = reflectancePerUnit(scale, irradiance, elevation, time)
    return { gain: scale * factor, offset: offset * factor }
  })
}
