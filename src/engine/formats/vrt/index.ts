// GDAL's virtual rasters. Their sources are opened with the caller's own access, each time they are read.
import pMap, { pMapIterable } from 'p-map'
import { isTransient, messageOf, SwathError, unreadable } from '../../../errors.js'
import type { StoredFile } from '../../files.js'
import type { Point } from '../../geo/affine.js'
import { overlap } from '../../geo/grid.js'
import { allocate } from '../../raster/samples.js'
import { type ImageFileFormat, imageFileFormat, type OpenImage } from '../image-file.js'
import {
  type ImageFile,
  type ImageHeader,
  type ImagePart,
  MAX_FAST_TOP_LEVEL_SIDE,
  type OpenContext,
  type Size,
} from '../image-reader.js'
import { SIDECAR_KINDS, type SidecarKind } from '../sidecars/names.js'
import { loadText } from '../xml.js'
import { parseVrt, type VrtBand, type VrtSource } from './document.js'
import { isOnWeb, resolveSource } from './paths.js'
import { needsValidity, planPieces, readPiece, windowsOf, windowUnder } from './source-window.js'
import { drawSource } from './values.js'

const MAX_BYTES = 16 * 2 ** 20
const MAX_NESTING = 4
/** Both count those of nested VRTs, each time they are named. */
const MAX_FILES = 10_000
const MAX_SOURCES_OF_BAND = 50_000
const PARALLEL_SOURCES = 16

interface VrtHeader extends ImageHeader {
  contents: VrtBand[]
  mask: VrtBand | undefined
  /** By the file name that the document gives. */
  hrefs: Map<string, string>
}

type VrtFile = ImageFile<VrtHeader>
type Parent = Pick<VrtFile, 'href' | 'context'>

/** `formatOf` gives the format of a source. */
export function vrtFormat(formatOf: (href: string) => ImageFileFormat): ImageFileFormat {
  async function openSource({ href: vrt, context }: Parent, href: string, lookFor: readonly SidecarKind[]) {
    const containers = [...context.containers, vrt]
    if (containers.includes(href)) throw unreadable(`${href} is one of its own sources.`)
    try {
      return await formatOf(href).openImage({ ...context, containers }, href, { lookFor, unplaced: true })
    } catch (error) {
      if (isTransient(error) || !(error instanceof SwathError)) throw error
      throw new SwathError(
        error.status,
        error.code,
        `${vrt} has a source that cannot be read: ${messageOf(error)}`,
      )
    }
  }

  /** Ingestion may run in a client that does not know the allowed hosts, so headers never fetch from the web. */
  const isFetchable = (vrt: string, href: string) => isOnWeb(vrt) || !isOnWeb(href)

  async function readHeader(file: StoredFile, context: OpenContext): Promise<VrtHeader> {
    const { href } = file
    if (context.containers.length >= MAX_NESTING)
      throw unreadable(`${href} is nested in more than the limit of ${MAX_NESTING - 1} other VRTs.`)
    const { text, version } = await loadText(file, MAX_BYTES)
    const { size, bands, mask, georeference, tags } = await parseVrt(href, text)
    const all = mask ? [...bands, mask] : bands
    const names = new Set(all.flatMap(({ sources }) => sources.map(({ fileName }) => fileName)))
    const hrefs = new Map([...names].map((name) => [name, resolveSource(context.files, href, name)]))
    const container = await countSources({ href, context }, all, hrefs)

    const [first] = bands[0]!.sources
    const firstHref = first && hrefs.get(first.fileName)!
    const image =
      firstHref &&
      isFetchable(href, firstHref) &&
      (await openSource({ href, context }, firstHref, ['overviews']))
    const sizes: VrtHeader['sizes'] = [size, ...(first ? overviewSizes(size, first, image || undefined) : [])]
    const isLarge = sizes.length === 1 && Math.max(size.width, size.height) > MAX_FAST_TOP_LEVEL_SIDE
    return {
      ...{ version, sizes, georeference, tags, container, mask, hrefs },
      contents: bands,
      bands: bands.map(({ described }) => described),
      sampleType: bands.map(({ sampleType }) => sampleType).reduce((a, b) => (b.bits > a.bits ? b : a)),
      hasMask: Boolean(mask),
      slowBecause: isLarge ? ['has no overviews'] : [],
      byteLength: 2 * text.length,
    }
  }

  async function countSources(vrt: Parent, bands: VrtBand[], hrefs: Map<string, string>) {
    const tooMany = (what: string) =>
      unreadable(`${vrt.href} has more than the limit of ${what}, with those of the VRTs in it.`)
    let fileCount = new Set(hrefs.values()).size
    const nestedCounts = new Map<string, number>()
    function addFiles(count: number) {
      fileCount += count
      if (fileCount > MAX_FILES) throw tooMany(`${MAX_FILES} files`)
    }
    addFiles(0)
    const nested = [...new Set(hrefs.values())].filter((href) => formatOf(href) === format)
    for (const href of nested) {
      if (!isFetchable(vrt.href, href))
        throw unreadable(
          `${vrt.href} names the VRT ${href}. A VRT in a bucket may name only images on the web.`,
        )
      const { container } = (await openSource(vrt, href, ['overviews'])).described.header
      addFiles(container!.fileCount)
      nestedCounts.set(href, container!.sourceCount)
    }
    const countOf = ({ sources }: VrtBand) =>
      sources.reduce((sum, { fileName }) => sum + (nestedCounts.get(hrefs.get(fileName)!) || 1), 0)
    const sourceCount = Math.max(...bands.map(countOf))
    if (sourceCount > MAX_SOURCES_OF_BAND) throw tooMany(`${MAX_SOURCES_OF_BAND} sources in one band`)
    return { fileCount, sourceCount }
  }

  /** The pieces of a band's sources under a window, in the order in which they are drawn. */
  async function* piecesOf(file: VrtFile, { sources }: VrtBand, { level, window }: ImagePart) {
    const { sizes, hrefs } = file.header
    const factors: Point = [sizes[0].width / sizes[level]!.width, sizes[0].height / sizes[level]!.height]
    const near = sources.filter(
      ({ windows }) => !windows || overlap(windowUnder(windows.to, factors), window),
    )
    async function plan(source: VrtSource) {
      const lookFor = needsValidity(source) ? SIDECAR_KINDS : (['overviews'] as const)
      const image = await openSource(file, hrefs.get(source.fileName)!, lookFor)
      return planPieces(source, image, factors, window).map((piece) => ({ source, image, piece }))
    }
    for await (const pieces of pMapIterable(near, plan, { concurrency: PARALLEL_SOURCES })) yield* pieces
  }

  async function readBand(file: VrtFile, band: VrtBand, part: ImagePart) {
    const { window } = part
    const { dataType } = band.described
    const samples = allocate(dataType, window.width * window.height).fill(band.fill)
    const planes = pMapIterable(
      piecesOf(file, band, part),
      async ({ source, image, piece }) => ({ source, piece, plane: await readPiece(source, image, piece) }),
      { concurrency: PARALLEL_SOURCES },
    )
    for await (const { source, piece, plane } of planes)
      drawSource(source, { ...plane, window: piece.target }, { window, samples, dataType })
    return samples
  }

  async function readPart(file: VrtFile, part: ImagePart) {
    const { contents, mask: maskBand } = file.header
    const [planes, mask] = await Promise.all([
      Promise.all(part.bands.map((band) => readBand(file, contents[band]!, part))),
      maskBand && readBand(file, maskBand, part),
    ])
    return { planes, mask }
  }

  async function bytesToRead(file: VrtFile, part: ImagePart): Promise<number> {
    const { contents, mask } = file.header
    // The bands of one file may share its chunks.
    const reads = new Map<string, { image: OpenImage; part: ImagePart & { bands: number[] } }>()
    for (const band of [...part.bands.map((index) => contents[index]!), ...(mask ? [mask] : [])]) {
      for await (const { source, image, piece } of piecesOf(file, band, part)) {
        const key = JSON.stringify([source.fileName, piece.level, piece.window])
        if (!reads.has(key)) reads.set(key, { image, part: { ...piece, bands: [] } })
        reads.get(key)!.part.bands.push(source.band)
      }
    }
    let total = 0
    for (const { image, part } of reads.values())
      total += await image.bytesToRead(part.level, part.window, part.bands)
    return total
  }

  async function inspectSources(file: VrtFile): Promise<Map<string, string>> {
    const { contents, mask, hrefs } = file.header
    const lastBands = new Map<string, number>()
    for (const { fileName, band } of [...contents, mask].flatMap((one) => one?.sources ?? [])) {
      const href = hrefs.get(fileName)!
      lastBands.set(href, Math.max(band, lastBands.get(href) ?? 0))
    }
    async function inspect([href, band]: [string, number]): Promise<[string, string][]> {
      file.context.files.open(href)
      if (!isFetchable(file.href, href)) return [[href, '']]
      const image = await openSource(file, href, [])
      const { bands, header } = image.described
      if (!bands[band])
        throw unreadable(`${file.href} reads band ${band + 1} of ${href}, which has ${bands.length}.`)
      return [[href, header.version], ...(await image.inspectSources())]
    }
    return new Map((await pMap(lastBands, inspect, { concurrency: PARALLEL_SOURCES })).flat())
  }

  const format: ImageFileFormat = {
    id: 'vrt',
    name: 'VRT',
    mediaType: 'application/x-gdal-vrt',
    mediaTypes: /^application\/[\w.+-]*\bvrt\b/i,
    extensions: ['vrt'],
    rank: 4,
    ...imageFileFormat({ worldExtensions: [], readHeader, readPart, bytesToRead, inspectSources }),
  }
  return format
}

/** A VRT has an overview for each that its first source has. One that was not opened is taken to be a COG. */
function overviewSizes({ width, height }: Size, source: VrtSource, image: OpenImage | undefined): Size[] {
  const factors: number[] = []
  if (image) {
    const [full, ...overviews] = image.described.levels
    const { from, to } = windowsOf(source, full)
    factors.push(...overviews.map((level) => (full.width / level.width) * (to[0].length / from[0].length)))
  } else {
    for (let factor = 2; Math.max(width, height) / factor >= 256; factor *= 2) factors.push(factor)
  }
  const whole = new Set(factors.map(Math.round).filter((factor) => factor > 1))
  return [...whole].map((factor) => ({
    width: Math.ceil(width / factor),
    height: Math.ceil(height / factor),
  }))
}
