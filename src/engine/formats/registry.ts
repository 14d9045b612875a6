// The formats that Swath reads. No other module tests the media type or the extension of an input raster.
import type { Files } from '../files.js'
import { candidatesOf, fileExists, firstExisting } from '../locate.js'
import type { RasterCache } from '../raster/cache.js'
import type { OpenRaster, RasterRef } from '../raster/raster.js'
import { type CopyOf, withFasterCopy } from './faster-copy.js'
import type { ImageFormat, RasterFormat } from './format.js'
import type { ImageFileFormat } from './image-file.js'
import { jpeg2000 } from './jpeg2000/index.js'
import { hdf5, netcdf } from './netcdf/index.js'
import { jpeg } from './pictures/jpeg.js'
import { png } from './pictures/png.js'
import { tiff } from './tiff/index.js'
import { vrtFormat } from './vrt/index.js'
import { zarr } from './zarr/index.js'

export const FORMATS: RasterFormat[] = [tiff, zarr, jpeg2000, netcdf, hdf5]

export { Unplaced } from './georeference.js'
export { SIDECAR_SUFFIX, siblingHref } from './sidecars/names.js'
export { jpeg2000, tiff, zarr }

export const vrt: ImageFormat = vrtFormat((href) => imageFormatOf(href) as ImageFileFormat)

/** Most such files are previews, or views of other files, so `findFormat` does not give these formats. */
const SECONDARY_FORMATS: ImageFormat[] = [png, jpeg, vrt]

/** Those that an asset can simply have, such as "GeoTIFF, Zarr or JPEG 2000". */
export const formatNames = (kind?: RasterFormat['kind']): string =>
  FORMATS.flatMap((format) => (format.needsVariable || (kind && format.kind !== kind) ? [] : format.name))
    .join(', ')
    .replace(/, (?!.*, )/, ' or ')

/** The format of an asset or a file: by its media type, or else by its extension. */
export const findFormat = (file: Typed): RasterFormat | undefined => findAmong(FORMATS, file)

type Typed = { href?: unknown; type?: unknown }

const extensionOf = (path: string): string =>
  path.includes('.') ? path.slice(path.lastIndexOf('.') + 1).toLowerCase() : ''

function findAmong<Format extends RasterFormat>(
  formats: Format[],
  { href, type }: Typed,
): Format | undefined {
  if (typeof href !== 'string') return undefined
  const byType = type !== undefined && formats.find(({ mediaTypes }) => mediaTypes.test(String(type)))
  if (byType) return byType
  // A URL may name the file before its query, or at the end of it.
  const found = href.split('?').map(extensionOf)
  return formats.find((one) => !one.folderMarkers && found.some((end) => one.extensions.includes(end)))
}

export function findImageFormat(href: string): ImageFormat | undefined {
  const format = findFormat({ href })
  return format?.kind === 'image' ? format : undefined
}

/** PNG, JPEG or VRT. */
export const findSecondaryFormat = (href: string): ImageFormat | undefined =>
  findFormat({ href }) ? undefined : findAmong(SECONDARY_FORMATS, { href })

/** The field of an asset that lists the names of its file's sidecars. */
export const SIDECARS_FIELD = 'swath:sidecars'

export function sidecarsOf(asset: Record<string, unknown>): string[] | undefined {
  const names = asset[SIDECARS_FIELD]
  return Array.isArray(names) ? names.filter((name) => typeof name === 'string') : undefined
}

/**
 * Catalogs list whole NetCDF files, often beside COGs of the same data. Such an asset is not an image. A PNG or JPEG
 * is one only if its asset lists sidecars, so a thumbnail never is.
 */
export const findAssetFormat = (asset: Record<string, unknown>): RasterFormat | undefined =>
  findAmong(asset['swath:variable'] ? FORMATS : FORMATS.filter((one) => !one.needsVariable), asset) ??
  findAmong(sidecarsOf(asset)?.length ? SECONDARY_FORMATS : [vrt], asset)

/** A file that the user named is treated as a GeoTIFF if its extension is unknown. */
export const imageFormatOf = (href: string): ImageFormat =>
  findImageFormat(href) ?? findSecondaryFormat(href) ?? tiff

/** Jobs of version 0.1.0 stored no format. They have a time index only for Zarr. */
const formatOf = ({ format, href, timeIndex }: RasterRef): RasterFormat =>
  FORMATS.find(({ id }) => id === format) ??
  SECONDARY_FORMATS.find(({ id }) => id === format) ??
  (timeIndex === undefined ? imageFormatOf(href) : zarr)

/** With `copyOf`, the pixels of a JPEG 2000 image are read from its converted copy, once there is one. */
export const rasterOpener =
  (files: Files, cache: RasterCache, copyOf?: CopyOf): OpenRaster =>
  async (ref) => {
    const format = formatOf(ref)
    const raster = await format.open(files, cache, { ...ref, href: await locateRaster(files, cache, ref) })
    return copyOf && format === jpeg2000 ? withFasterCopy(raster, ref, { files, cache, copyOf }) : raster
  }

/** As `locate`, but a raster may be a folder, and the choice is cached once the raster is found. */
async function locateRaster(files: Files, cache: RasterCache, ref: RasterRef): Promise<string> {
  const candidates = candidatesOf(files, ref)
  if (candidates.length === 1) return candidates[0]!
  async function exists(href: string) {
    const markers = formatOf(ref).folderMarkers?.map((name) => href.replace(/\/*$/, `/${name}`)) ?? [href]
    return (await Promise.all(markers.map((marker) => fileExists(files, marker)))).includes(true)
  }
  const key = JSON.stringify(['location', candidates, ref.revision])
  const { href } = await cache.get(key, async () => ({
    href: await firstExisting(candidates, exists),
    byteLength: 2 * key.length,
  }))
  if (href === undefined) cache.delete(key)
  return href ?? candidates[0]!
}

export const rankOf = (ref: RasterRef): number => formatOf(ref).rank

/** The name without a suffix that is an extension of this format: `B04` for `B04.jp2`, and `red` for `red-jp2`. */
export function withoutSuffix(name: string, ref: RasterRef): string {
  const [, stem = name, suffix = ''] = /^(.*)[-_.]([^-_.]+)$/.exec(name) ?? []
  return formatOf(ref).extensions.includes(suffix.toLowerCase()) ? stem : name
}

/** The files that have a format, except those with a copy of the same name in a better one. */
export function preferredFiles(hrefs: readonly string[]): string[] {
  const files = hrefs
    .filter((href) => findFormat({ href }))
    .map((href) => ({ href, stem: href.replace(/\.\w+$/, ''), rank: findFormat({ href })!.rank }))
  const best = new Map(files.toSorted((a, b) => b.rank - a.rank).map(({ stem, rank }) => [stem, rank]))
  return files.filter(({ stem, rank }) => best.get(stem) === rank).map(({ href }) => href)
}

/** The format of the folder that this file marks, as `zarr.json` marks a Zarr store. */
export function findFolderFormat(path: string): RasterFormat | undefined {
  const name = path.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1)
  return FORMATS.find(({ folderMarkers }) => folderMarkers?.includes(name))
}

const FOLDER_EXTENSIONS = FORMATS.flatMap(({ folderMarkers, extensions }) =>
  folderMarkers ? extensions : [],
)
const IN_FOLDER = new RegExp(`\\.(${FOLDER_EXTENSIONS.join('|')})([/\\\\]|$)`, 'i')

/** Whether a path is, or lies in, a folder such as a Zarr store. */
export const isInRasterFolder = (path: string): boolean =>
  IN_FOLDER.test(path) || Boolean(findFolderFormat(path))

const MENTIONS = FORMATS.filter((one) => !one.needsVariable).flatMap(({ id, mediaType, extensions }) => [
  id,
  mediaType.replace(/;.*/, '').replaceAll('+', '\\+'),
  ...extensions.map((extension) => `\\.${extension}`),
])

/** A quick test on unparsed JSON for whether it may name a raster. */
export const RASTER_MENTION = new RegExp(
  [...MENTIONS, 'swath:variable', '\\.vrt"', SIDECARS_FIELD].join('|'),
  'i',
)

const CONVERTED = [
  /\.(gri?b[12]?|gb2|hdf4?|h4|he[24]|hdfeos)$/i,
  // NCEP's names end in the forecast hour, as gfs.t00z.pgrb2.0p25.f003 and gec00.t00z.pgrb2af06 do.
  /(\.t\d\dz\.|grb)[\w.]{0,60}(f\d{2,3}|anl|\.tm\d\d)$/i,
]
const UNREAD = /\.(j2k|img|ecw|sid|asc|hgt)$/i

/** Whether its name is that of a GRIB or HDF4 file, which is read from a copy that GDAL makes. */
export const needsConversion = (href: string): boolean =>
  CONVERTED.some((pattern) => pattern.test(href)) && !findFormat({ href })

/** A raster that GDAL reads and Swath does not read in place. */
export const isUnreadRaster = (href: string): boolean =>
  needsConversion(href) || (UNREAD.test(href) && !findFormat({ href }))
