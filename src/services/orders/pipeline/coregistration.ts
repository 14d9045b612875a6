import { epsgOf } from '../../../engine/geo/crs.js'
import {
  ALIGNED_SCORE,
  alignTo,
  LEAST_IMPROVEMENT,
  type Registration,
  register,
} from '../../../engine/image/coregister/index.js'
import { type BundleRaster, withToolApplied } from './bundle-rasters.js'

/** Aligns an item's imagery and masks with the anchor, and reports the quality of the match. */
export async function coregister(anchor: BundleRaster, imagery: BundleRaster, masks: BundleRaster[]) {
  const registration = await register(anchor.image, imagery.image)
  const frame = anchor.image.grid
  const succeeded = registration.outcome === 'shifted' || registration.outcome === 'aligned'
  const reprojected = succeeded && imagery.image.grid.crs !== frame.crs
  const rasters = [imagery, ...masks].map((raster) => {
    if (!succeeded) return raster
    if (registration.outcome === 'aligned' && !reprojected) return { ...raster, stem: `${raster.stem}_coreg` }
    const shift = registration.outcome === 'shifted' ? registration.shift : undefined
    return withToolApplied(
      raster,
      'coreg',
      alignTo(frame, raster.image, shift ?? [0, 0], raster.role === 'imagery' ? 'cubic' : 'nearest'),
    )
  })
  const quality = {
    coreg_method: 'phase_correlation',
    coreg_method_version: 'swath-1',
    anchor_item: `${anchor.stem}.tif`,
    target_item: `${imagery.stem}.tif`,
    projection_epsg_before: String(epsgOf(imagery.image.grid.crs) ?? ''),
    projection_epsg_after: reprojected ? String(epsgOf(frame.crs) ?? '') : '',
    ...scoresOf(registration),
    details: detailsOf(registration),
  }
  return { rasters, succeeded, quality }
}

const rounded = (value: number) => Number(value.toFixed(4))

/** A field that does not apply is an empty string, as in Planet's files. */
function scoresOf(registration: Registration) {
  const shifted = registration.outcome === 'shifted' ? registration : undefined
  return {
    pixel_shift: shifted ? shifted.shift.toReversed().map(rounded) : '',
    matching_score_before: 'before' in registration ? rounded(registration.before) : '',
    matching_score_after: shifted ? rounded(shifted.after) : '',
    matching_score_improvement: shifted ? rounded(shifted.after - shifted.before) : '',
  }
}

function detailsOf(registration: Registration) {
  switch (registration.outcome) {
    case 'shifted':
      return {}
    case 'aligned':
      return { reason: 'Images already correlated', message: `The matching score is above ${ALIGNED_SCORE}.` }
    case 'unimproved': {
      const gain = rounded(registration.after - registration.before)
      return {
        reason: 'Coregistration not improved',
        message: `The best shift gains ${gain}, less than ${LEAST_IMPROVEMENT}.`,
      }
    }
    case 'incomparable':
      return {
        reason: 'Coregistration failed',
        message: 'The overlap with the anchor is too small or too uniform.',
      }
  }
}
