import pMap from 'p-map'
import { splitArchivePath } from '../../../archive-paths.js'
import type { JsonObject } from '../../../engine/exact-json.js'
import { findSecondaryFormat, Unplaced, vrt } from '../../../engine/formats/registry.js'
import { boundsOf, pixelSizeOf } from '../../../engine/geo/grid.js'
import { footprintOf } from '../../../engine/geo/reproject.js'
import { messageOf } from '../../../errors.js'
import type { SourceFiles } from '../../catalog/index.js'
import { unionOf } from '../geometry.js'
import { inspectImage } from '../image-files.js'
import { toBandName, uniqueNames } from '../names.js'
import { imageFileAsset, type PlainBand, rasterItem } from '../stac-items.js'
import type { SceneBands } from './collections.js'
import { dateOf } from './dates.js'
import { datableNames } from './neighbours.js'
import { fingerprintOf, idOf, loadModifiedTime, namesOf } from './paths.js'
import { withSidecars } from './reads.js'
import type { Scan } from './scan.js'
import { dayOf, type FileGroup, groupScenes, type ScannedFile, type SceneFile } from './scenes.js'
import { sentinel2Properties, withoutProcessingTime, withSentinel2Nodata } from './sentinel-2.js'
import type { FindSidecars } from './sidecars.js'
import { SKIPS } from './skips.js'
import type { Summary } from './summary.js'

const PARALLEL_FILES = 32
const RGB = ['red', 'green', 'blue']

export const IN_VRT = 'Images that are served through a VRT, and not as scenes of their own'

export type InspectedFile = Omit<ScannedFile, 'date'> & {
  names: string[]
  tags: ReadonlyMap<string, string>
  sources?: string[] | undefined
}

interface Failure {
  at: string
  error: string
  isUnplaced: boolean
}

interface NamedScene extends FileGroup {
  id: string
  plainId: string
  bands: string[]
  bandsByFile: PlainBand[][]
}

/** A scene whose collection is still to be chosen. */
export interface CataloguedScene extends SceneBands {
  /** A scene with `naming` may get another id than it proposed. */
  load(id: string): Promise<JsonObject>
}

const isPicture = (href: string) => ![undefined, vrt].includes(findSecondaryFormat(href))

/** Describes images by their names and tags. */
export async function scanImages(
  hrefs: string[],
  { files, summary, reads }: Scan,
  findSidecars: FindSidecars,
) {
  async function inspectListed(href: string): Promise<InspectedFile | Failure> {
    const sidecars = findSidecars(href)
    const read = async (): Promise<InspectedFile | Failure> =>
      sidecars?.length === 0 && isPicture(href)
        ? { at: href, error: '', isUnplaced: true }
        : inspect(files, href, sidecars)
    const result = await reads.once(`image ${href}`, withSidecars(href, sidecars), read, {
      // A VRT also depends on its sources.
      keeps: (found) => !('error' in found) && !found.sources,
    })
    // A preview is no error even if it is damaged, and QGIS leaves an .aux.xml beside any that it has shown.
    const mayBePreview = isPicture(href) && (sidecars ?? []).every((name) => /\.xml$/i.test(name))
    if (!('error' in result) || !mayBePreview || result.isUnplaced) return result
    summary.skip(href, { reason: result.error, remedy: 'Replace it, unless it is only a preview.' })
    return { ...result, error: '' }
  }
  const results = await pMap(hrefs, inspectListed, { concurrency: PARALLEL_FILES })
  const inspected = results.flatMap((result) => ('error' in result ? [] : result))
  const inVrts = new Set(inspected.flatMap(({ sources }) => sources ?? []))
  const errors = results.flatMap((result) => {
    if (!('error' in result)) return []
    const { at, error, isUnplaced } = result
    // A VRT may place a file that has no georeferencing of its own.
    if (inVrts.has(at)) summary.add(IN_VRT, at)
    else if (isUnplaced && isPicture(at)) summary.skip(at, SKIPS.unplacedPicture)
    else if (error) return { at, error }
    return []
  })
  const datable = datableNames(inspected)
  const scanned = inspected.map(({ names, tags, ...file }): ScannedFile => {
    const date = dateOf(datable(names), tags)
    if (!date && dateOf(names))
      summary.add('Names with a number that is not a date, judging by their neighbours', file.href)
    return { ...file, date }
  })
  for (const { warning } of scanned) if (warning) summary.add('Files that are not cloud-optimized', warning)

  const byHref = new Map(scanned.map((file) => [file.href, file]))
  const sourcesOf = new Map(inspected.map(({ href, sources = [] }) => [href, sources]))
  const replaced = new Set(
    scanned.flatMap((vrt) =>
      (sourcesOf.get(vrt.href) ?? []).filter((href) => replaces(vrt, byHref.get(href))),
    ),
  )

  const scenes = nameScenes(scanned, inVrts).map((scene): CataloguedScene => {
    const {
      id,
      names,
      bands,
      files: [first],
    } = scene
    return {
      ...{ ids: [id], href: first.href, names, bands },
      naming: { plainId: scene.plainId, hrefs: scene.files.map(({ href }) => href) },
      inVrt: scene.files.every(({ href }) => replaced.has(href)),
      isSecondary: findSecondaryFormat(first.href) !== undefined,
      sources: scene.files.flatMap(({ href }) => sourcesOf.get(href) ?? []),
      load: (id) => buildItem({ ...scene, id }, files, summary),
    }
  })
  return { scenes, errors }
}

/** Whether a VRT loses nothing of a source: no band, no area and not its date. */
function replaces(vrt: ScannedFile, source: ScannedFile | undefined): boolean {
  if (!source || source.grid.crs !== vrt.grid.crs || source.bands.length > vrt.bands.length) return false
  if (dayOf(source) !== undefined && dayOf(source) !== dayOf(vrt)) return false
  const [outer, inner, slack] = [
    boundsOf(vrt.grid),
    boundsOf(source.grid),
    Math.max(...pixelSizeOf(vrt.grid)),
  ]
  return inner.every((edge, side) => (side < 2 ? 1 : -1) * (edge - (outer[side] ?? 0)) >= -slack)
}

/**
 * PNG, JPEG and VRT files form scenes of their own, apart from the VRTs that use them. They are named last, so they
 * change no other scene's id.
 */
function nameScenes(files: readonly ScannedFile[], inVrts?: ReadonlySet<string>): NamedScene[] {
  const unique = uniqueNames()
  // Earlier releases did not read archives, so a file outside them keeps its id.
  const isPacked = ({ href }: ScannedFile) => Number(splitArchivePath(href) !== undefined)
  const sorted = files.toSorted((a, b) => isPacked(a) - isPacked(b))
  const taken = new Set<string>()
  const formatOf = ({ href }: ScannedFile) => findSecondaryFormat(href)?.id ?? ''
  const kinds = sorted.map((file) => formatOf(file) && `${formatOf(file)} ${inVrts?.has(file.href)}`)
  return [...new Set(kinds)].sort().flatMap((kind) =>
    groupScenes(sorted.filter((_, i) => kinds[i] === kind)).map((scene) => {
      const format = formatOf(scene.files[0])
      const bandsByFile = nameBands(scene)
      const bands = bandsByFile.flat().map(({ name = '' }) => name)
      const plain = idOf(scene.names) || 'scene'
      const id = unique(format && taken.has(plain) ? `${plain}_${format}` : plain)
      taken.add(id)
      return { ...scene, id, plainId: plain, bandsByFile, bands }
    }),
  )
}

/** The item ids, and each file's band names, that these files get if they are not recognised as a product. */
export function plainScenesOf(files: readonly InspectedFile[]) {
  const scenes = nameScenes(files.map((file) => ({ ...file, date: undefined })))
  const names = scenes.flatMap(({ files: held, bandsByFile }) =>
    held.map(({ href }, i) => [href, (bandsByFile[i] ?? []).map(({ name = '' }) => name)] as const),
  )
  return { ids: scenes.map(({ id }) => id), bandNames: new Map(names) }
}

async function buildItem(
  { id, files: held, bands, bandsByFile }: NamedScene,
  files: SourceFiles,
  summary: Summary,
) {
  const [first] = held
  const date = held.find((file) => file.date)?.date
  summary.addDate(date?.from, date ? `${id} at ${date.time.toISOString()}` : id)
  if (held.length > 1) summary.add('Scenes made of a file for each band', `${id} (${bands.join(', ')})`)
  if (!first.band && !isDescribed(first))
    summary.add('Files whose bands were named band1, band2 and so on', first.href)

  const grid = unionOf([first.grid, ...held.map((file) => file.grid)])
  const assets = held.map((file, i) => [
    file.band ?? 'data',
    imageFileAsset(file.href, file, bandsByFile[i] ?? []),
  ])
  return rasterItem({
    id,
    footprint: footprintOf(grid),
    grid,
    time: date?.time ?? (await loadModifiedTime(files, first.href)),
    undated: !date,
    properties: { ...sentinel2Properties(first.href), ...fingerprintOf(held.map(({ version }) => version)) },
    assets: Object.fromEntries(assets),
  })
}

export async function inspect(
  files: SourceFiles,
  href: string,
  sidecars: string[] | undefined,
): Promise<InspectedFile | Failure> {
  try {
    const { image, ...facts } = await inspectImage(files, href, sidecars)
    const bands = withSentinel2Nodata(href, image.bands)
    return { ...image, ...facts, bands, href, names: namesOf(withoutProcessingTime(href)) }
  } catch (error) {
    return {
      at: href,
      error: messageOf(error).replace(`${href} `, 'It '),
      isUnplaced: error instanceof Unplaced,
    }
  }
}

function nameBands({ files }: FileGroup): PlainBand[][] {
  const unique = uniqueNames()
  return files.map((file) =>
    file.bands.map((band, index) => {
      const name = unique(toBandName(nameOf(file, index)))
      const aliases = files.length === 1 ? aliasesOf(file, index).filter((alias) => alias !== name) : []
      return { ...band, name, aliases: aliases.length > 0 ? aliases : undefined }
    }),
  )
}

/** For the bands of a scene that is one file. */
function aliasesOf(file: SceneFile, index: number): string[] {
  const { band, bands, sidecars, href } = file
  // A name taken from the file's name is a guess, and one from a sidecar may come later, so the number stays valid.
  const numbered = band || sidecars || findSecondaryFormat(href) ? [`band${index + 1}`] : []
  const own = bands[index]?.ownDescription
  if (own) numbered.push(toBandName(own))
  const isRgb = bands.every(({ colour }, i) => colour === (i < 3 ? 'rgb' : 'alpha')) && bands.length >= 3
  return isRgb && !band && !isDescribed(file) ? [...numbered, ...RGB.slice(index, index + 1)] : numbered
}

/** Descriptions are used as names if each is one short word. */
const isDescribed = ({ bands }: SceneFile): boolean =>
  bands.every(({ description = '' }) => /^[\p{L}\d_.-]{1,40}$/u.test(description))

function nameOf(file: SceneFile, index: number): string {
  if (file.band) return file.bands.length === 1 ? file.band : `${file.band}_${index + 1}`
  return (isDescribed(file) && file.bands[index]?.description) || `band${index + 1}`
}
