// From the raster files of an item to an image. No-data, cover geometry and calibration are applied here, for every API.
import { unreadable } from '../../errors.js'
import type { Conversion } from '../evalscript/block.js'
import { type Grid, pixelSizeOf, type Window } from '../geo/grid.js'
import type { Product } from '../products/mission.js'
import { type OpenRaster, type Raster, type RasterBand, withRead } from '../raster/raster.js'
import { allocate, type DataType } from '../raster/samples.js'
import { maskNodata } from '../raster/validity.js'
import { type WarpedView, Warper, type WarpOptions } from '../raster/warp/warper.js'
import type { ValueSource } from './band-fields.js'
import { type BandValues, bandValuesOf, type DescribedBand, explainValues } from './band-values.js'
import { coversGrid } from './blocks.js'
import { isRgb, statedColours } from './colours.js'
import {
  applyMask,
  commonDataType,
  commonNodata,
  type Image,
  type ImageBand,
  type ImagePlane,
} from './image.js'
import type { Item } from './item.js'
import { isEmpty, type Mask, maskOr, pixelsOf } from './masks.js'
import { ItemOutline } from './outline.js'
import { conversionOf, temperatureCurveOf, type UnitChoice } from './script-units.js'

/** A band to read, with whatever its item says about it. */
export interface BandSource extends DescribedBand {
  /** From 0, in the file. */
  index: number
  /** What gives the band the name that a script asked for. */
  namedBy?: ValueSource | undefined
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
  namedBy: ValueSource | undefined
  values: BandValues
  /** The file tags it as alpha, but the item says that it is not. */
  mistagged: boolean
  nodata: number | undefined
  conversion: Conversion | undefined
  /** In place of `conversion`, where that is not linear. */
  curve: ((stored: number) => number) | undefined
}

interface OpenFile {
  asset: string
  raster: Raster
  bands: OpenBand[]
}

export type StepBand = Pick<OpenBand, 'index' | 'name' | 'values' | 'nodata'>

/** Changes a file's pixels before they are resampled. In the result, NaN is no data and every number is data. */
export type RasterStep = (raster: Raster, bands: readonly StepBand[]) => Raster

type ItemFields = Product & Pick<Item, 'geometry'>

/** Reads the headers of the bands' files. Without a warper, the image is on the grid of the finest file. */
export async function openItemImage(
  item: ItemFields,
  sources: readonly BandSource[],
  open: OpenRaster,
  warper?: Warper,
  options?: WarpOptions & { step?: RasterStep | undefined },
): Promise<ItemImage> {
  // A script may read one asset both calibrated and as stored.
  const fileOf = ({ asset, ref }: BandSource) => `${Boolean(ref.calibration)} ${asset}`
  const files = [...new Set(sources.map(fileOf))].map(async (file): Promise<OpenFile> => {
    const own = [...sources.entries()].filter(([, source]) => fileOf(source) === file)
    const { asset, ref, colours = statedColours(own.map(([, source]) => source)) } = own[0]![1]
    const raster = await open({ ...ref, notAlpha: colours.notAlpha })
    const opened = own.map(([position, source]) => ({ ...openBand(source, raster, item), position }))
    // Pure red in an RGB image is a colour, even where 0 means no data. One band alone is read as GDAL reads it.
    const shared = isRgb(colours, raster)
      ? opened.filter(({ index, nodata }) => index < 3 && nodata === 0)
      : []
    const bands = opened.map(
      (band): OpenBand => ({
        ...band,
        mistagged: band.header.colour === 'alpha' && Boolean(colours.notAlpha?.includes(band.index)),
        zeroIsValid: shared.length > 1 && shared.includes(band),
      }),
    )
    return options?.step ? withStep({ asset, raster, bands }, options.step) : { asset, raster, bands }
  })
  return new ItemImage(item, await Promise.all(files), warper, options)
}

function withStep({ asset, raster, bands }: OpenFile, step: RasterStep): OpenFile {
  const withoutNodata = (band: OpenBand) => ({ ...band, nodata: undefined, zeroIsValid: false })
  const masked = bands.some((band) => band.zeroIsValid) ? withSharedNodata(raster, bands) : raster
  const given = bands.map((band) => (band.zeroIsValid ? withoutNodata(band) : band))
  return { asset, raster: step(masked, given), bands: bands.map(withoutNodata) }
}

function openBand(source: BandSource, raster: Raster, product: Product) {
  const { index, name, label = name, commonName, irradiance, fill, units, namedBy } = source
  const header = raster.bands[index]
  if (!header) throw unreadable(`${raster.href} has no band ${index + 1}, which should be "${name}".`)
  const values = bandValuesOf(source, header, product)
  const opened = { band: source, values, dataType: header.dataType, product }
  const curve = units && temperatureCurveOf(opened, units)
  return {
    ...{ index, header, values, name: label, namedBy, commonName, irradiance, fill },
    nodata: values.nodata?.value,
    scale: values.scale?.value,
    offset: values.offset?.value || undefined,
    conversion: units && !curve ? conversionOf(opened, units) : undefined,
    curve,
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
      warper.view(bands.some((band) => band.zeroIsValid) ? withSharedNodata(raster, bands) : raster, options),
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
        this.#views[f]!.read(
          window,
          bands.map((band) => (band.zeroIsValid ? { index: band.index } : band)),
        ),
      ),
    )
    if (!read.some(Boolean)) return undefined
    const pixels = pixelsOf(window)
    const planes: ImagePlane[] = []
    for (const [f, { bands }] of this.#files.entries()) {
      for (const [b, { position, header, conversion, curve }] of bands.entries()) {
        const plane = read[f]?.[b] ?? {
          values: allocate(header.dataType, pixels),
          mask: new Uint8Array(pixels),
        }
        planes[position] = curve
          ? { ...plane, values: Float64Array.from(plane.values, curve) }
          : { ...plane, conversion }
      }
    }
    return applyMask(planes, cover)
  }

  /** For each file, the overview level and the stored bytes that reading the whole grid needs. For each band, its values. */
  async explain() {
    const assets = this.#files.map(async ({ asset, bands }, f) => {
      const view = this.#views[f]!
      return { asset, level: view.level, bytes: await view.bytesToRead(bands) }
    })
    const bands = this.#files.flatMap(({ asset, bands }) =>
      bands.map(({ name, index, namedBy, values }) => ({
        name,
        asset,
        band: { value: index + 1, source: namedBy },
        ...explainValues(values),
      })),
    )
    return { assets: await Promise.all(assets), bands }
  }

  /** The file's href, if this is one whole file that needs no other, and neither its tags nor its pixels contradict the item. */
  equalFile(): string | undefined {
    const [{ raster, bands }, second] = this.#files as [OpenFile, OpenFile?]
    const equal =
      !second &&
      !raster.needsOtherFiles &&
      this.grid === ownGrid(raster) &&
      bands.length === raster.bands.length &&
      bands.every(agreesWithTags) &&
      coversGrid({ mask: (window) => this.#outline.cover(window) }, this.grid)
    return equal ? raster.href : undefined
  }
}

/** A tag may be missing if the asset itself states the value. A band with a `fill` has no no-data value to compare. */
function agreesWithTags({ header, values, mistagged, fill }: OpenBand): boolean {
  const agrees = (tag: 'nodata' | 'scale' | 'offset', untagged: number) => {
    const { value = untagged, source } = values[tag] ?? {}
    if (header[tag] === undefined && (source === 'band' || source === 'asset')) return true
    return Object.is(Math.fround(header[tag] ?? untagged) + 0, Math.fround(value) + 0)
  }
  return (
    !mistagged &&
    agrees('scale', 1) &&
    agrees('offset', 0) &&
    (fill !== undefined || agrees('nodata', Number.NaN))
  )
}

const ownGrid = ({ controlPoints, levels }: Raster): Grid => controlPoints?.rectified ?? levels[0]

function finestGrid(files: readonly OpenFile[]): Grid {
  const grids = files.map(({ raster }) => ownGrid(raster))
  const size = (grid: Grid) => (grid.crs === grids[0]!.crs ? Math.min(...pixelSizeOf(grid)) : Infinity)
  return grids.reduce((finest, grid) => (size(grid) < size(finest) ? grid : finest))
}

/** Masks the colours only where all of them are 0. It comes before resampling, which must blend the other zeros. */
function withSharedNodata(raster: Raster, bands: readonly OpenBand[]): Raster {
  const shared = bands.filter((band) => band.zeroIsValid).map(({ index }) => index)
  return withRead(raster, async (level, window, wanted) => {
    const planes = await raster.read(level, window, wanted)
    const colours = planes.filter((_, b) => shared.includes(wanted[b]!))
    const mask = colours.map((plane): Mask => maskNodata(plane, 0).mask).reduce(maskOr)
    return planes.map((plane) => (colours.includes(plane) ? { values: plane.values, mask } : plane))
  })
}
