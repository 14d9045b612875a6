// Rasters in formats that only GDAL reads. Their items name the GeoTIFFs that the server made of them.
import pMap from 'p-map'
import type { JsonObject } from '../../../engine/exact-json.js'
import { needsConversion, tiff } from '../../../engine/formats/registry.js'
import type { Polygonal } from '../../../engine/geo/geometry.js'
import type { Grid } from '../../../engine/geo/grid.js'
import { footprintOf } from '../../../engine/geo/reproject.js'
import { messageOf } from '../../../errors.js'
import {
  type Convert,
  type ConvertedFile,
  type ConvertedScene,
  CUBE_FILES,
  FAMILY,
  type ImageLayout,
  type ImportRecord,
  type SourceFiles,
} from '../../catalog/index.js'
import { unionOf } from '../geometry.js'
import { uniqueNames } from '../names.js'
import { extensionsOf, rasterAsset, rasterItem, withBands } from '../stac-items.js'
import type { CubeScene } from './cube-files.js'
import { dateOf } from './dates.js'
import { withoutForecastTimes } from './forecast-names.js'
import type { CataloguedScene } from './images.js'
import { fingerprintOf, idOf, loadModifiedTime, namesOf } from './paths.js'
import { findSeries, type SeriesPart } from './series.js'
import type { Summary } from './summary.js'

const PARALLEL_FILES = 8
const NOT_READ = {
  reason: 'Swath does not read this format.',
  remedy: 'Convert it with gdal_translate -of COG.',
}

interface Described extends ConvertedFile {
  href: string
  /** For scenes that have no time of their own. */
  fallback: { time: Date; undated: boolean }
}

export async function scanConverted(
  hrefs: readonly string[],
  files: SourceFiles,
  summary: Summary,
  convert: Convert | undefined,
): Promise<{ scenes: (CataloguedScene | CubeScene)[]; errors: ImportRecord[] }> {
  const errors: ImportRecord[] = []
  async function scan(href: string): Promise<Described | []> {
    try {
      const conversion = convert && needsConversion(href) ? await convert(href) : { skipped: NOT_READ }
      if (!('skipped' in conversion)) return await describe(href, conversion, files, summary)
      summary.skip(href, conversion.skipped)
    } catch (error) {
      errors.push({ at: href, error: messageOf(error).replace(`${href} `, 'It ') })
    }
    return []
  }
  const described = (await pMap(hrefs, scan, { concurrency: PARALLEL_FILES })).flat()
  const parts = described.filter(({ family }) => !family).map(asSeriesPart)
  const series = findSeries(parts)
  const cubes = parts.map((part): CubeScene => {
    const { key = '', word = '' } = series.get(part) ?? {}
    // NetCDF files of the same name are another series.
    return { ...part, series: { key: `converted ${key}`, word } }
  })
  return { scenes: [...described.filter(({ family }) => family).map(asProduct), ...cubes], errors }
}

async function describe(href: string, file: ConvertedFile, files: SourceFiles, summary: Summary) {
  summary.add('Files that are served from copies that GDAL made', href)
  for (const reason of file.unused)
    summary.add('Parts of GRIB and HDF4 files that cannot be used', `${href}: ${reason}`)
  if (file.scenes.every(({ datetime }) => datetime))
    return { ...file, href, fallback: { time: new Date(0), undated: false } }
  const date = dateOf(namesOf(href))
  summary.addDate(date?.from, href)
  return {
    ...file,
    href,
    fallback: { time: date?.time ?? (await loadModifiedTime(files, href)), undated: !date },
  }
}

/** It keeps the extension, so that it is not the id of the same data in another format. */
function sceneIdOf({ href }: Described, scene: ConvertedScene | undefined): string {
  const [, ...folders] = namesOf(href)
  const id = idOf([href.slice(href.lastIndexOf('/') + 1), ...folders])
  return scene?.step ? `${id}_${scene.step}` : id
}

function asProduct(file: Described): CataloguedScene {
  const { href, family, scenes } = file
  const load = async () => itemsOf(file).next().value as JsonObject
  return { ids: [sceneIdOf(file, scenes[0])], href, names: namesOf(href), bands: [], family, load }
}

function asSeriesPart(file: Described): SeriesPart & CubeScene {
  const { href, layouts, scenes, fallback } = file
  const bands = new Map(layouts.flatMap((layout) => layout.bands.map((band) => [band.name, band])))
  const times = scenes.map(({ datetime }) => (datetime ? Date.parse(datetime) : fallback.time.getTime()))
  const grids = new Set(layouts.map(({ grid }) => JSON.stringify(grid)))
  return {
    ids: [sceneIdOf(file, scenes[0])],
    href,
    names: withoutForecastTimes(namesOf(href)),
    bands: [...bands.keys()],
    group: [],
    contents: JSON.stringify([[...bands.keys()].sort(), [...grids].sort()]),
    period: fallback.undated ? undefined : { from: Math.min(...times), to: Math.max(...times) },
    *records(collection) {
      yield {
        at: href,
        document: { type: 'Collection', ...withBands({ id: collection }, [...bands.values()]) },
      }
      for (const item of itemsOf(file)) yield { at: href, document: { ...item, collection } }
    },
  }
}

function* itemsOf(file: Described): Generator<JsonObject> {
  const { href, folder, mediaType, family = CUBE_FILES, layouts, fallback } = file
  const extents = new Map<string, { grid: Grid; footprint: Polygonal }>()
  for (const scene of file.scenes) {
    const images = scene.images.map((image) => ({ ...image, ...(layouts[image.layout] as ImageLayout) }))
    const key = images.map(({ layout }) => layout).join()
    const extent = extents.get(key) ?? extentOf(images.map(({ grid }) => grid) as [Grid, ...Grid[]])
    extents.set(key, extent)
    const unique = uniqueNames()
    const assets = images.map(({ file: name, grid, bands }) => {
      const own = bands.length === 1 ? bands[0]?.name : undefined
      return [unique(own ?? 'data'), rasterAsset(folder + name, tiff.mediaType, grid, bands)]
    })
    const source = [unique('source'), { href, type: mediaType, roles: ['source'] }]
    const item = rasterItem({
      ...extent,
      id: sceneIdOf(file, scene),
      time: scene.datetime ?? fallback.time,
      undated: !scene.datetime && fallback.undated,
      properties: { ...scene.properties, [FAMILY]: family, ...fingerprintOf([folder]) },
      assets: Object.fromEntries([...assets, source]),
    })
    yield { ...item, stac_extensions: extensionsOf(item) }
  }
}

function extentOf([first, ...others]: [Grid, ...Grid[]]) {
  const grid = unionOf([first, ...others.filter(({ crs }) => crs === first.crs)])
  return { grid, footprint: footprintOf(grid) }
}
