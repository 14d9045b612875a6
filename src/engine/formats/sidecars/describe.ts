// Combines an image's header with its sidecars, in GDAL's order of precedence.
import { isDeepStrictEqual } from 'node:util'
import { isTransient, messageOf, unreadable } from '../../../errors.js'
import type { Sized } from '../../raster/cache.js'
import type { RasterBand } from '../../raster/raster.js'
import { crsParser } from '../gdal-fields.js'
import { type Georeference, type Placement, placeImage, tryPlaceImage } from '../georeference.js'
import {
  type ImageHeader,
  type ImageReader,
  MAX_FAST_TOP_LEVEL_SIDE,
  type OpenContext,
  type Size,
} from '../image-reader.js'
import { readTiffHeader, type TiffHeader } from '../tiff/header.js'
import { loadText } from '../xml.js'
import { MAX_AUX_BYTES, parseAuxXml } from './aux-xml.js'
import { probeSidecar, SIDECAR_KINDS, type SidecarKind, siblingHref, sidecarNames } from './names.js'
import { parseWorldFile } from './world-file.js'

const MAX_TEXT_BYTES = 64 * 1024
/** Of GDAL's mask flags: one mask for all bands. */
const PER_DATASET = 2

export interface DescribeOptions {
  /** The names of files beside the image. If they are given, no others are looked for. */
  sidecars?: readonly string[] | undefined
  /** Otherwise, the kinds to look for. All kinds are looked for if the image cannot be placed without them. */
  lookFor?: readonly SidecarKind[] | undefined
  /** Places a file that names no CRS, or none that we can use. */
  crs?: string | undefined
  /** For a source of a VRT, which needs no georeferencing. */
  unplaced?: boolean
}

/** A level of a sidecar that is a TIFF. */
export interface SidecarLevel {
  href: string
  header: TiffHeader
  level: number
}

export interface Level extends Size {
  /** A level of the image's own file, or of its `.ovr`. */
  pixels: number | SidecarLevel
  mask?: SidecarLevel | undefined
}

/** Plain data, because callers share it through the cache. */
export interface DescribedImage<Header extends ImageHeader = ImageHeader> extends Sized {
  header: Header
  placement: Placement | undefined
  levels: [Level, ...Level[]]
  bands: RasterBand[]
  /** For each band, the band of the `.msk` file that hides it. */
  maskBands: (number | undefined)[]
  /** The band that hides the others where it is 0. */
  alphaBand: number | undefined
  tags: Map<string, string>
  slowBecause: string[]
  /** Those that change something. An `.aux.xml` with only statistics is not among them. */
  sidecars: { kind: SidecarKind; name: string; version: string }[]
}

export async function describeImage<Header extends ImageHeader>(
  reader: ImageReader<Header>,
  context: OpenContext,
  href: string,
  options: DescribeOptions,
): Promise<DescribedImage<Header>> {
  const header = await reader.readHeader(context.files.open(href), context)
  const { sidecars: known, crs, unplaced } = options
  // A transform in a sidecar outranks control points.
  const isPlaced =
    unplaced || (header.georeference.transform && tryPlaceImage(href, header.georeference, crs))
  const lookFor = isPlaced ? (options.lookFor ?? []) : SIDECAR_KINDS
  const sidecars = new Sidecars(context, href, async (kind) => {
    if (known) return sidecarNames(href, reader.worldExtensions, known, [kind])[0]
    return lookFor.includes(kind)
      ? probeSidecar(context.files, href, reader.worldExtensions, kind)
      : undefined
  })
  const [{ bands, tags, placement }, { levels, maskBands, slowBecause }] = await Promise.all([
    loadDescription(sidecars, header, options),
    loadLevels(sidecars, header),
  ])

  // GDAL's order: a mask overrides the no-data value, which overrides an alpha band.
  const isMasked = (band: number) => header.hasMask || maskBands[band] !== undefined
  const last = bands.at(-1)!
  const usesAlpha =
    last.colour === 'alpha' &&
    !isMasked(0) &&
    bands[0]!.nodata === undefined &&
    [2, 4].includes(bands.length) &&
    /^uint(8|16)$/.test(last.dataType)
  const tiffs = new Set(levels.flatMap(sidecarLevelsOf).map((part) => part.header))
  return {
    ...{ header, placement, levels, maskBands, tags, slowBecause },
    bands: bands.map((band, index) => (isMasked(index) ? { ...band, nodata: undefined } : band)),
    alphaBand: usesAlpha ? bands.length - 1 : undefined,
    sidecars: SIDECAR_KINDS.flatMap((kind) => sidecars.used.filter((one) => one.kind === kind)),
    byteLength: [...tiffs].reduce((sum, tiff) => sum + tiff.byteLength, header.byteLength),
  }
}

const sidecarLevelsOf = ({ pixels, mask }: Level): SidecarLevel[] =>
  [pixels, mask].filter((part) => typeof part === 'object')

/** Loads the sidecars of one image, and records those that were used. */
class Sidecars {
  readonly href: string
  readonly used: DescribedImage['sidecars'] = []
  readonly #context: OpenContext
  readonly #find: (kind: SidecarKind) => Promise<string | undefined>

  constructor(context: OpenContext, href: string, find: (kind: SidecarKind) => Promise<string | undefined>) {
    this.href = href
    this.#context = context
    this.#find = find
  }

  async text(kind: SidecarKind, maxBytes: number) {
    const file = await this.#open(kind)
    if (!file) return undefined
    const { text, version } = await loadText(file.stored, maxBytes)
    return { href: file.stored.href, text, use: () => file.use(version) }
  }

  /** Its levels, from fine to coarse. */
  async tiff(kind: SidecarKind) {
    const file = await this.#open(kind)
    if (!file) return undefined
    const { href } = file.stored
    const header = await readTiffHeader(file.stored)
    const levels = header.sizes.map((size, level) => ({ size, part: { href, header, level } }))
    return { href, header, levels, use: () => file.use(header.version) }
  }

  async #open(kind: SidecarKind) {
    const name = await this.#find(kind)
    if (name === undefined) return undefined
    const stored = this.#context.files.open(siblingHref(this.href, name))
    return { stored, use: (version: string) => this.used.push({ kind, name, version }) }
  }
}

/** The `.aux.xml` overrides the image's own tags. A world file and a `.prj` only supply what both lack. */
async function loadDescription(sidecars: Sidecars, header: ImageHeader, { crs, unplaced }: DescribeOptions) {
  const file = await sidecars.text('aux', MAX_AUX_BYTES)
  const aux = file && (await parseAuxXml(file.href, file.text, header.bands))
  const bands = aux?.bands ?? header.bands
  const tags = aux ? new Map([...header.tags, ...aux.tags]) : header.tags
  const own = header.georeference
  const stated: Georeference = {
    transform: aux?.georeference.transform ?? own.transform,
    parseCrs: aux?.georeference.parseCrs ?? own.parseCrs,
    crsFile: aux?.georeference.parseCrs && file?.href,
    controlPoints: own.controlPoints,
    hasControlPoints: aux?.georeference.hasControlPoints || own.hasControlPoints,
  }
  const placement = unplaced ? undefined : placeImage(sidecars.href, await complete(sidecars, stated), crs)

  const moves = () =>
    (aux?.georeference.transform || aux?.georeference.parseCrs) &&
    !isDeepStrictEqual(placement, tryPlaceImage(sidecars.href, own, undefined))
  if (file && (!isDeepStrictEqual(bands, header.bands) || moves())) file.use()
  return { bands, tags, placement }
}

async function complete(sidecars: Sidecars, stated: Georeference): Promise<Georeference> {
  const [world, prj] = await Promise.all([
    stated.transform ? undefined : sidecars.text('world', MAX_TEXT_BYTES),
    namesCrs(stated) ? undefined : sidecars.text('prj', MAX_TEXT_BYTES),
  ])
  world?.use()
  prj?.use()
  return {
    ...stated,
    ...(world && { transform: parseWorldFile(world.href, world.text) }),
    ...(prj?.text && { parseCrs: crsParser(prj.text), crsFile: prj.href }),
  }
}

function namesCrs({ parseCrs }: Georeference): boolean {
  try {
    return parseCrs?.() !== undefined
  } catch {
    return false
  }
}

/** A file's own overviews and mask override an `.ovr` and a `.msk`. */
async function loadLevels(sidecars: Sidecars, header: ImageHeader) {
  const own = header.sizes.map((size, pixels): Level => ({ ...size, pixels }))
  const problems: string[] = []
  // Overviews only save time, so an image is served without those that cannot be read.
  const optional = <T>(loading: Promise<T>) =>
    loading.catch((error) => {
      if (isTransient(error)) throw error
      problems.push(`has overviews that are not used (${messageOf(error).replace(/\.( .*)?$/s, '')})`)
    })
  const [overviews, mask] = await Promise.all([
    own.length === 1 || header.overviewsAreSampled || header.container
      ? optional(loadOverviews(sidecars, header))
      : undefined,
    header.hasMask ? undefined : loadMask(sidecars, header),
  ])
  let levels = overviews ? [own[0]!, ...overviews.levels] : own
  if (mask) {
    const hasOwn = mask.levels.length > 1 || levels.length === 1
    const coarse = hasOwn ? undefined : await optional(sidecars.tiff('maskOverviews'))
    const fitting = coarse?.header.bands.length === mask.header.bands.length ? coarse : undefined
    fitting?.use()
    const masks = [...mask.levels, ...(fitting?.levels ?? [])]
    // An overview without the mask would show what the mask hides.
    levels = levels.flatMap((level) => {
      const found = masks.find(({ size }) => size.width === level.width && size.height === level.height)
      return found ? { ...level, mask: found.part } : []
    })
  }
  if (levels.length > 1) overviews?.use()

  const top = levels.at(-1)!
  const unchanged = top.width === own.at(-1)!.width
  const others = header.slowBecause.filter((reason) => unchanged || !/overviews|levels/.test(reason))
  if (!unchanged && Math.max(top.width, top.height) > MAX_FAST_TOP_LEVEL_SIDE)
    others.push(`has too few overviews${mask ? ' with a mask' : ''}`)
  return {
    levels: levels as DescribedImage['levels'],
    maskBands: mask?.bands ?? [],
    slowBecause: [...others, ...problems],
  }
}

async function loadOverviews(sidecars: Sidecars, { sizes: [full], bands, hasMask }: ImageHeader) {
  const file = await sidecars.tiff('overviews')
  if (!file) return undefined
  const { href, header } = file
  const [{ width, height }] = header.sizes
  const typesOf = (all: RasterBand[]) => all.map(({ dataType }) => dataType).join()
  // Rounding changes each side of an overview by less than a pixel.
  const sameShape = Math.abs(width * full.height - height * full.width) <= full.width + full.height
  if (typesOf(header.bands) !== typesOf(bands) || width > full.width || height > full.height || !sameShape)
    throw unreadable(`${href} was made for another image.`)
  if (hasMask && !header.hasMask) throw unreadable(`${href} lacks the mask of its image.`)
  return { ...file, levels: file.levels.map(({ size, part }): Level => ({ ...size, pixels: part })) }
}

async function loadMask(sidecars: Sidecars, { sizes: [full], bands: own }: ImageHeader) {
  const file = await sidecars.tiff('mask')
  if (!file) return undefined
  const { tags, sizes, bands: held } = file.header
  const bands = own.map((_, band) => {
    const flags = tags.get(`INTERNAL_MASK_FLAGS_${band + 1}`)
    return flags === undefined ? undefined : Number(flags) & PER_DATASET ? 0 : band
  })
  // GDAL ignores a file without these flags.
  if (bands.every((band) => band === undefined)) return undefined
  if (!isDeepStrictEqual(sizes[0], full) || bands.some((band = 0) => !held[band]))
    throw unreadable(`${file.href} was made for an image of another size. Write it again, or remove it.`)
  file.use()
  return { ...file, bands }
}
