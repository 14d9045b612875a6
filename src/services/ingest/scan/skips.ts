// Why a scan leaves a file out, and what the user can do about it.
import { isArchive } from '../../../archive-paths.js'
import { findFormat, SIDECAR_SUFFIX } from '../../../engine/formats/registry.js'
import type { SkipCause } from '../../catalog/index.js'
import { isHidden } from './paths.js'

const TWO_COPIES = 'If the two differ, keep only the one that you want here.'

export const SKIPS = {
  hidden: {
    reason: 'It is hidden, or in a hidden folder.',
    remedy: 'To serve it, remove the dot from the start of the name.',
  },
  slowerCopy: { reason: 'It has a copy of the same name in a faster format.', remedy: TWO_COPIES },
  productCopy: { reason: 'The folder has another copy of this product.', remedy: TWO_COPIES },
  unpacked: { reason: 'The archive is unpacked here too.', remedy: TWO_COPIES },
  sameName: {
    reason: 'Another cube has nearly the same path, so their items would get the same ids.',
    remedy: 'If they differ, rename one.',
  },
  inStore: { reason: 'It is inside a Zarr store.', remedy: 'Move it out of the store.' },
  productCube: {
    reason: 'It belongs to a product whose images are served.',
    remedy: 'To serve it too, move it to another folder.',
  },
  preview: {
    reason: 'It is a preview of the imagery beside it.',
    remedy: 'To serve it, give it another name and a world file.',
  },
  unplacedPicture: {
    reason: 'The image lacks a world file, or a CRS in a .prj or .aux.xml.',
    remedy: 'Add them beside it, or place it with gdal_translate -a_srs -a_ullr.',
  },
  emptyArchive: {
    reason: 'The archive holds no raster in a supported format.',
    remedy: 'If it holds imagery, unpack it and convert that with gdal_translate -of COG.',
  },
  nestedArchive: { reason: 'It is an archive inside an archive.', remedy: 'Unpack the outer archive.' },
  otherArchive: { reason: 'Only .zip and plain .tar archives are read in place.', remedy: 'Unpack it.' },
  sidecar: {
    reason: 'It looks like a sidecar, but its image is missing or a STAC file describes the image.',
    remedy: "Put the image beside it, or list it in the asset's swath:sidecars.",
  },
  unknown: {
    reason: 'It is not STAC, or a raster in a supported format.',
    remedy: 'If it is imagery, convert it with gdal_translate -of COG.',
  },
} satisfies Record<string, SkipCause>

/** For a file that the scan did not use. Undefined if nobody would miss it, as with `.DS_Store`. */
export function causeOfSkip(href: string): SkipCause | undefined {
  if (isHidden(href)) return findFormat({ href }) || isArchive(href) ? SKIPS.hidden : undefined
  if (findFormat({ href })) return SKIPS.slowerCopy
  if (isArchive(href)) return SKIPS.nestedArchive
  if (/\.(tar\.\w+|tgz|gz|bz2|7z|rar)$/i.test(href)) return SKIPS.otherArchive
  return SIDECAR_SUFFIX.test(href) ? SKIPS.sidecar : SKIPS.unknown
}
