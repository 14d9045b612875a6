// From stored numbers to physical values, for mosaics and order tools.
import { AS_STORED } from '../evalscript/block.js'
import {
  castToDataType,
  commonDataType,
  type Image,
  type ImageBand,
  type ImagePlane,
  mapImage,
  type PixelFormat,
} from './image.js'
import type { GainOffset } from './units.js'

export const sameConversion = (a = AS_STORED, b = AS_STORED): boolean =>
  a.shift === b.shift && a.divisor === b.divisor && a.floor === b.floor

/** Uses the same arithmetic as the pixel loop, so that a value does not depend on the other scenes in its block. */
export function applyConversion({ values, conversion = AS_STORED }: ImagePlane): Float64Array {
  const { shift, divisor, floor } = conversion
  const result = new Float64Array(values.length)
  for (let i = 0; i < result.length; i++) result[i] = Math.max(floor, (values[i]! + shift) / divisor)
  return result
}

/** Applies a gain and an offset to each band, and stores the result in `format`. */
export function applyGains(image: Image, gains: readonly GainOffset[], format: PixelFormat = image): Image {
  return mapImage(image, format, (planes) =>
    planes.map(({ values, mask }, b) => {
      const { gain, offset } = gains[b]!
      const scaled = new Float64Array(values.length)
      for (let i = 0; i < scaled.length; i++) scaled[i] = values[i]! * gain + offset
      return castToDataType({ values: scaled, mask }, format, b)
    }),
  )
}

const physicalGain = ({ scale = 1, offset = 0 }: ImageBand): GainOffset => ({ gain: scale, offset })

/** A file has one scale and offset for each band, so images that disagree are converted to physical values. */
export function withCommonCalibration(images: Image[]): Image[] {
  if (new Set(images.map(({ bands }) => JSON.stringify(bands.map(physicalGain)))).size === 1) return images
  return images.map((image) => {
    const bands = image.bands.map((band) => ({ ...band, scale: undefined, offset: undefined }))
    const dataType = commonDataType([image.dataType, 'float32'])
    return applyGains(image, image.bands.map(physicalGain), { dataType, nodata: Number.NaN, bands })
  })
}
