// The demo's imagery, as cloud-optimized GeoTIFFs with STAC items.
import { encodeImage } from '../src/engine/encode/index.js'
import type { ByteSink } from '../src/engine/files.js'
import { bboxOf } from '../src/engine/geo/geometry.js'
import { type Bbox, gridOver, wholeOf } from '../src/engine/geo/grid.js'
import { footprintOf } from '../src/engine/geo/reproject.js'
import { drawLandscape, type Landscape, SIDE } from './landscape.js'
import { BANDS, photograph, REFLECTANCE_SCALE } from './scene.js'

export const DEMO_BOUNDS: Bbox = [560_000, 5_130_000, 560_000 + 10 * SIDE, 5_130_000 + 10 * SIDE]

const GRID = gridOver('EPSG:32633', DEMO_BOUNDS, SIDE, SIDE)

const CLOUDINESS = {
  '2024-03-19': 0,
  '2024-04-18': 0.3,
  '2024-05-18': 0,
  '2024-06-17': 0.55,
  '2024-07-17': 0,
}

export const DEMO_COLLECTION = {
  id: 'demo',
  title: 'Demo valley (synthetic)',
  description:
    'An invented river valley through one growing season, with bands named as those of Sentinel-2. ' +
    'The pixels are generated: they show no real place.',
  license: 'CC0-1.0',
  keywords: ['synthetic', 'demo'],
}

/** Stores a file under a path, and gives its href. */
export type Save = (path: string, produce: (sink: ByteSink) => Promise<void>) => Promise<string>

export async function generateItems(save: Save) {
  const landscape = drawLandscape()
  const items = []
  for (const [date, cloudiness] of Object.entries(CLOUDINESS)) {
    items.push(await generateItem(landscape, date, cloudiness, save))
  }
  return items
}

async function generateItem(landscape: Landscape, date: string, cloudiness: number, save: Save) {
  const id = `valley-${date}`
  const dayOfYear = (Date.parse(date) - Date.parse(date.slice(0, 4))) / 86_400_000
  const scene = photograph(landscape, dayOfYear, cloudiness)

  async function asset(name: string, samples: Uint8Array | Uint16Array, band: object) {
    const dataType = samples instanceof Uint8Array ? 'uint8' : 'uint16'
    const image = {
      grid: GRID,
      bands: 1,
      dataType,
      nodata: 0,
      blocks: [{ window: wholeOf(GRID), samples }],
    } as const
    const options = { tileSize: 256, overviewResampling: name === 'SCL' ? 'nearest' : 'average' } as const
    return {
      href: await save(`${id}/${name}.tif`, (sink) => encodeImage('cog', image, sink, options)),
      type: 'image/tiff; application=geotiff; profile=cloud-optimized',
      roles: ['data'],
      bands: [{ name, data_type: dataType, nodata: 0, ...band }],
    }
  }

  const assets: Record<string, Awaited<ReturnType<typeof asset>>> = {}
  for (const [i, { name, commonName, micrometres }] of BANDS.entries()) {
    assets[name] = await asset(name, scene.bands[i]!, {
      'eo:common_name': commonName,
      'eo:center_wavelength': micrometres,
      'raster:scale': REFLECTANCE_SCALE,
    })
  }
  assets.SCL = await asset('SCL', scene.classes, { description: 'Scene classification' })
  const geometry = footprintOf(GRID)
  return {
    type: 'Feature',
    stac_version: '1.1.0',
    stac_extensions: ['eo', 'raster', 'projection'].map(
      (name) => `https://stac-extensions.github.io/${name}/v2.0.0/schema.json`,
    ),
    id,
    geometry,
    bbox: bboxOf(geometry),
    properties: {
      title: `Synthetic valley, ${date}`,
      datetime: `${date}T10:00:00Z`,
      platform: 'synthetic',
      gsd: 10,
      'eo:cloud_cover': scene.cloudPercent,
      'proj:code': GRID.crs,
      'proj:shape': [SIDE, SIDE],
      'proj:transform': [...GRID.transform],
    },
    assets,
  }
}
