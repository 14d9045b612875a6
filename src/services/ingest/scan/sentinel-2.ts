// What ESA's file and folder names say about a Sentinel-2 image.
import { imageFormatOf, jpeg2000 } from '../../../engine/formats/registry.js'
import type { PlainBand } from '../stac-items.js'

const BASELINE = /\/S2[A-D]_(?:OPER_)?MSI_?L(?:1C|2A)_[^/]*_N(\d\d)\.?(\d\d)[_./]/
const PROCESSING_TIME = /(?<=\/S2[A-D]_OPER_MSI_L(?:1C|2A)_TL_\w{4}_)\d{8}T\d{6}/g

/** A file in another format was converted by someone, who may have changed its values and its name. */
const isOriginal = (href: string) => imageFormatOf(href) === jpeg2000

function baselineOf(href: string): string | undefined {
  return isOriginal(href) ? BASELINE.exec(href)?.slice(1).join('.') : undefined
}

/** The processing baseline determines the scale and offset of reflectances. */
export function sentinel2Properties(href: string) {
  const baseline = baselineOf(href)
  return baseline ? { constellation: 'sentinel-2', 's2:processing_baseline': baseline } : {}
}

/** 0 is no data in ESA's 16-bit bands, but only the product's XML says so. */
export const withSentinel2Nodata = (href: string, bands: PlainBand[]): PlainBand[] =>
  bands.map((band) =>
    band.dataType === 'uint16' && baselineOf(href) ? { ...band, nodata: band.nodata ?? 0 } : band,
  )

/** The time in a granule's id is not that of the acquisition. */
export const withoutProcessingTime = (href: string): string =>
  isOriginal(href) ? href.replace(PROCESSING_TIME, '') : href
