import { messageOf, SwathError, unreadable } from '../../errors.js'
import type { Conversion } from '../evalscript/block.js'
import { parseCrs, WGS84 } from '../geo/crs.js'
import { areaSchema } from '../geo/geometry.js'
import type { Grid, Window } from '../geo/grid.js'
import { Stencil } from '../geo/rasterize.js'
import type { OpenRaster } from '../raster/raster.js'
import type { Samples } from '../raster/samples.js'
import type { WarpedView, Warper } from '../raster/warp.js'
import { type ItemBand, ItemBands } from './bands.js'
import type { Item } from './item.js'
import { both, either, type Mask } from './masks.js'
import type { Source } from './sources.js'
import { calibrationOf, conversionOf } from './units.js'

/** Some bands over a window, and where they have data. The arrays may be shared. */
export interface Patch {
  mask: Mask
  bands: { values: Samples; conversion: Conversion }[]
}

export interface Canvas {
  grid: Grid
  warper: Warper
  open: OpenRaster
}

/** One file of an item, and the bands that are wanted from it. */
interface OpenAsset {
  key: string
  view: WarpedView
  /** `position` is the band's place among the script's. */
  bands: { index: number; nodata?: number; position: number; conversion: Conversion }[]
}

export interface LayerPlan {
  id: string
  datetime: string
  assets: { asset: string; level: number; bytes: number }[]
}

/** One item as a script's input sees it: its bands, in their units, on the render's grid. */
export class Layer {
  readonly item: Item
  readonly #source: Source
  readonly #canvas: Canvas
  #assets: Promise<OpenAsset[]> | undefined
  #outline: Stencil | undefined

  constructor(item: Item, source: Source, canvas: Canvas) {
    this.item = item
    this.#source = source
    this.#canvas = canvas
  }

  /** Whether the item has a cover geometry, outside which its pixels do not count. */
  get clipped(): boolean {
    return this.item.properties['swath:cover'] != null
  }

  /** Inside the cover geometry, or else the footprint. */
  outline(window: Window): Mask {
    const { properties, geometry } = this.item
    if (!this.#outline) {
      const cover = this.clipped ? Object(properties['swath:cover']) : { geometry }
      const area = areaSchema.safeParse(cover.geometry).data
      if (!area) return undefined
      const crs = String(cover.crs ?? WGS84)
      this.#outline = new Stencil(area, /^(http|urn)/.test(crs) ? parseCrs(crs) : crs, this.#canvas.grid)
    }
    return this.#outline.mask(window)
  }

  /** Starts on the headers. A failure waits for `read`, which may never come. */
  prefetch(): void {
    this.#open().catch(() => {})
  }

  /** Absent where the item misses the window. A pixel has data if all the bands that were asked for have. */
  read(window: Window): Promise<Patch | undefined> {
    return this.#naming(async () => {
      const assets = await this.#open()
      const read = await Promise.all(assets.map(({ view, bands }) => view.read(window, bands)))
      const patch: Patch = { mask: undefined, bands: [] }
      for (const [k, planes] of read.entries()) {
        if (!planes) return undefined
        const { bands } = assets[k]!
        // Pure red in an RGB file is a colour, even where 0 stands for no data.
        const join = bands.every(({ nodata }) => nodata === 0) ? either : both
        patch.mask = both(patch.mask, planes.map((plane): Mask => plane.mask).reduce(join))
        for (const [b, { position, conversion }] of bands.entries()) {
          patch.bands[position] = { values: planes[b]!.values, conversion }
        }
      }
      return { mask: patch.mask, bands: patch.bands.slice(0, this.#source.bands.length) }
    })
  }

  /** What reading all of the grid would take. */
  explain(): Promise<LayerPlan> {
    return this.#naming(async () => {
      const assets = (await this.#open()).map(async ({ key, view, bands }) => ({
        asset: key,
        level: view.level,
        bytes: await view.bytesToRead(bands),
      }))
      const { id, time } = this.item
      return { id, datetime: new Date(time).toISOString(), assets: await Promise.all(assets) }
    })
  }

  async #naming<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work()
    } catch (error) {
      if (!(error instanceof SwathError)) throw error
      const { status, code, details, retryAfterMs } = error
      const message = `Cannot read the scene "${this.item.id}": ${messageOf(error)}`
      throw new SwathError(status, code, message, {
        retryAfterMs,
        details: { ...details, scene: this.item.id },
      })
    }
  }

  #open(): Promise<OpenAsset[]> {
    this.#assets ??= (async () => {
      const wanted = this.#findBands()
      const keys = [...new Set(wanted.map(({ asset }) => asset))]
      return Promise.all(keys.map((key) => this.#openAsset(key, wanted)))
    })()
    return this.#assets
  }

  #findBands(): ItemBand[] {
    const offered = new ItemBands(this.item)
    const found = this.#source.bands.map(({ name }) => {
      const band = offered.find(name)
      if (band) return band
      throw unreadable(`it has no band "${name}". Leave such scenes out with dataFilter.`)
    })
    if (found.length > 0) return found
    // A script that wants only dataMask gets that of the first band.
    const [first] = offered.all
    if (!first) throw unreadable('it has no GeoTIFF or Zarr asset.')
    return [first]
  }

  async #openAsset(key: string, wanted: ItemBand[]): Promise<OpenAsset> {
    const { input, bands: declared } = this.#source
    const raster = await this.#canvas.open(wanted.find(({ asset }) => asset === key)!.ref)
    const bands = wanted.flatMap((band, position) => {
      if (band.asset !== key) return []
      const header = raster.bands[band.index]
      if (!header) throw unreadable(`${raster.href} has no band ${band.index + 1}.`)
      const calibration = calibrationOf(band, header, this.item.properties)
      const { defaultUnits, harmonize } = input
      const conversion = conversionOf(calibration, {
        units: declared[position]?.units,
        defaultUnits,
        harmonize,
      })
      return { index: band.index, nodata: band.nodata ?? header.nodata, position, conversion }
    })
    const { upsampling, downsampling } = input
    return { key, bands, view: this.#canvas.warper.view(raster, { upsampling, downsampling }) }
  }
}
