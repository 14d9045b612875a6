// From the raster files of an item to an image. No-data, cover geometry and calibration are applied here, for every API.
import { unreadable } from '../../errors.js'
import type { Conversion } from '../evalscript/block.js'
import { type Grid, pixelSizeOf, type Window } from '../geo/grid.js'
import { type OpenRaster, type Raster, type RasterBand, withRead } from '../raster/raster.js'
import { allocate, type DataType } from '../raster/samples.js'
import { maskNodata } from '../raster/validity.js'
import { type WarpedView, Warper, type WarpOptions } from '../raster/warp/warper.js'
import { coversGrid } from './blocks.js'
import { calibrationOf, conversionOf, type UnitChoice } from './calibrate.js'
import {
  applyMask,
  commonDataType,
  commonNodata,
  type Image,
  type ImageBand,
  type ImagePlane,
} from './image.js'
import type { Item } from './item.js'
import type { ItemBand } from './item-bands.js'
import { isEmpty, type Mask, maskOr, pixelsOf } from './masks.js'
import { ItemOutline } from './outline.js'

/** A band to read, with whatever its item says about it. */
export interface BandSource
  extends Pick<ItemBand, 'asset' | 'ref' | 'index' | 'name'>,
    Partial<Pick<ItemBand, 'commonName' | 'optical' | 'nodata' | 'scale' | 'offset' | 'irradiance'>> {
  /** The band's name in the image, if that is not `name`. */
  label?: string | undefined
  fill?: number | undefined
  /** Set for an evalscript, which gets the values in these units. */
  units?: UnitChoice | undefined
}

interface OpenBand extends ImageBand {
  /** From 0, in the file. */
  index: number
  /** From 0, in the image. */
  position: number
  header: RasterBand
  nodata: number | undefined
  conversion: Conversion | undefined
}

interface OpenFile {
  asset: string
  raster: Raster
  bands: OpenBand[]
}

type ItemFields = Pick<Item, 'properties' | 'geometry'>

/** Reads the headers of the bands' files. Without a warper, the image is on the grid of the finest file. */
export async function openItemImage(
  item: ItemFields,
  sources: readonly BandSource[],
  open: OpenRaster,
  warper?: Warper,
  options?: WarpOptions,
): Promise<ItemImage> {
  const files = [...new Set(sources.map(({ asset }) => asset))].map(async (asset): Promise<OpenFile> => {
    const own = [...sources.entries()].filter(([, source]) => source.asset === asset)
    const raster = await open(own[0]![1].ref)
    const bands = own.map(([position, source]) => openBand(source, position, raster, item))
    // Pure red in an RGB file is a colour, even where 0 means no data.
    const zeroIsValid = bands.length > 1 && bands.every(({ nodata }) => nodata === 0)
    return { asset, raster, bands: bands.map((band) => ({ ...band, zeroIsValid })) }
  })
  return new ItemImage(item, await Promise.all(files), warper, options)
}

function openBand(
  source: BandSource,
  position: number,
  raster: Raster,
  { properties }: ItemFields,
): OpenBand {
  const { index, name, label = name, commonName, irradiance, fill, units } = source
  const header = raster.bands[index]
  if (!header) throw unreadable(`${raster.href} has no band ${index + 1}, which should be "${name}".`)
  const calibration = calibrationOf(source, header, properties)
  return {
    ...{ index, position, header, name: label, commonName, irradiance, fill },
    nodata: source.nodata ?? header.nodata,
    scale: calibration.scale,
    offset: calibration.offset || undefined,
    conversion: units && conversionOf(calibration, units),
  }
}

export class ItemImage implements Image {
  readonly grid: Grid
  readonly dataType: DataType
  readonly nodata: number | undefined
  readonly bands: readonly ImageBand[]
  readonly #item: ItemFields
  readonly #files: OpenFile[]
  readonly #views: WarpedView[]
  readonly #outline: ItemOutline

  constructor(
    item: ItemFields,
    files: OpenFile[],
    warper = new Warper(finestGrid(files)),
    options?: WarpOptions,
  ) {
    const bands = files.flatMap((file) => file.bands).sort((a, b) => a.position - b.position)
    this.grid = warper.target
    this.dataType = commonDataType(bands.map(({ header }) => header.dataType))
    this.nodata = commonNodata(bands, this.dataType)
    this.bands = bands
    this.#item = item
    this.#files = files
    this.#views = files.map(({ raster, bands }) =>
      warper.view(bands[0]!.zeroIsValid ? withSharedNodata(raster) : raster, options),
    )
    this.#outline = new ItemOutline(item, this.grid)
  }

  /** The same bands on another grid, each resampled once from its file. */
  onGrid(warper: Warper, options: WarpOptions): ItemImage {
    return new ItemImage(this.#item, this.#files, warper, options)
  }

  /** A caller that has the cover geometry's mask for this window passes it, so that it is not drawn twice. */
  async read(window: Window, cover: Mask = this.#outline.cover(window)): Promise<ImagePlane[] | undefined> {
    if (isEmpty(cover)) return undefined
    const read = await Promise.all(
      this.#files.map(({ bands }, f) =>
        this.#views[f]!.read(window, bands[0]!.zeroIsValid ? bands.map(({ index }) => ({ index })) : bands),
      ),
    )
    if (!read.some(Boolean)) return undefined
    const pixels = pixelsOf(window)
    const planes: ImagePlane[] = []
    for (const [f, { bands }] of this.#files.entries()) {
      for (const [b, { position, header, conversion }] of bands.entries()) {
        const plane = read[f]?.[b] ?? {
          values: allocate(header.dataType, pixels),
          mask: new Uint8Array(pixels),
        }
        planes[position] = { ...plane, conversion }
      }
    }
    return applyMask(planes, cover)
  }

  /** For each file, the overview level and the stored bytes that reading the whole grid needs. */
  explain(): Promise<{ asset: string; level: number; bytes: number }[]> {
    const explained = this.#files.map(async ({ asset, bands }, f) => {
      const view = this.#views[f]!
      return { asset, level: view.level, bytes: await view.bytesToRead(bands) }
    })
    return Promise.all(explained)
  }

  /** Whether this is one whole file, and neither its tags nor its pixels contradict the item. */
  equalsFile(): boolean {
    const [{ raster, bands }, second] = this.#files as [OpenFile, OpenFile?]
    const agrees = (tag: number | undefined, value = 0) =>
      tag === undefined || Number.isNaN(value) || Math.fround(tag) === Math.fround(value)
    return (
      !second &&
      this.grid === raster.levels[0] &&
      bands.length === raster.bands.length &&
      bands.every((band) =>
        (['nodata', 'scale', 'offset'] as const).every((tag) => agrees(band.header[tag], band[tag])),
      ) &&
      coversGrid({ mask: (window) => this.#outline.cover(window) }, this.grid)
    )
  }
}

function finestGrid(files: readonly OpenFile[]): Grid {
  const grids = files.map(({ raster }) => raster.levels[0])
  const size = (grid: Grid) => (grid.crs === grids[0]!.crs ? Math.min(...pixelSizeOf(grid)) : Infinity)
  return grids.reduce((finest, grid) => (size(grid) < size(finest) ? grid : finest))
}

/** Masks only the pixels that are 0 in every band. It comes before resampling, which must blend the other zeros. */
function withSharedNodata(raster: Raster): Raster {
  return withRead(raster, async (...args) => {
    const planes = await raster.read(...args)
    const mask = planes.map((plane): Mask => maskNodata(plane, 0).mask).reduce(maskOr)
    return planes.map(({ values }) => ({ values, mask }))
  })
}
