import { messageOf, SwathError, unreadable } from '../../errors.js'
import type { Window } from '../geo/grid.js'
import type { Item } from '../image/item.js'
import { fitsFile, ItemBands } from '../image/item-bands.js'
import { type BandSource, type ItemImage, openItemImage } from '../image/item-image.js'
import type { Mask } from '../image/masks.js'
import type { MosaicLayer } from '../image/mosaic.js'
import { ItemOutline } from '../image/outline.js'
import { chooseResolution } from '../image/resolutions.js'
import { asBackscatter } from '../products/sentinel1.js'
import type { OpenRaster } from '../raster/raster.js'
import type { Warper } from '../raster/warp/warper.js'
import { sceneStep } from './scene-options.js'
import type { Source } from './sources.js'

export interface ReadContext {
  warper: Warper
  open: OpenRaster
}

/** An item in the mosaic of a script's input. Its image is opened only if the mosaic needs it. */
export class SceneLayer implements MosaicLayer {
  readonly outline: ItemOutline
  readonly #item: Item
  readonly #source: Source
  readonly #context: ReadContext
  #image: Promise<ItemImage> | undefined

  constructor(item: Item, source: Source, context: ReadContext) {
    this.outline = new ItemOutline(item, context.warper.target)
    this.#item = item
    this.#source = source
    this.#context = context
  }

  /** An error is left for `read` to report, which may never be called. */
  prefetch(): void {
    this.#withImage(async () => {}).catch(() => {})
  }

  read(window: Window, cover: Mask) {
    return this.#withImage((image) => image.read(window, cover))
  }

  async explain() {
    const { id, time } = this.#item
    const explained = await this.#withImage((image) => image.explain())
    return { id, datetime: new Date(time).toISOString(), ...explained }
  }

  /** Adds the item's id to any error. */
  async #withImage<T>(use: (image: ItemImage) => Promise<T>): Promise<T> {
    try {
      this.#image ??= this.#open()
      return await use(await this.#image)
    } catch (error) {
      if (!(error instanceof SwathError)) throw error
      const { status, code, details, retryAfterMs } = error
      const { id } = this.#item
      const message = `Cannot read the scene "${id}": ${messageOf(error)}`
      throw new SwathError(status, code, message, { retryAfterMs, details: { ...details, scene: id } })
    }
  }

  async #open(): Promise<ItemImage> {
    const { open, warper } = this.#context
    const { upsampling, downsampling, options } = this.#source.input
    const [bands, step] = await Promise.all([this.#findBands(), sceneStep(this.#item, open, options)])
    return openItemImage(this.#item, bands, open, warper, { upsampling, downsampling, step })
  }

  async #findBands(available = ItemBands.of(this.#item)): Promise<BandSource[]> {
    const { open, warper } = this.#context
    const { defaultUnits, harmonize, options } = this.#source.input
    const assumed = available.all.find(({ assumedCount }) => assumedCount)
    if (assumed && !fitsFile(assumed, await open(assumed.ref)))
      return this.#findBands(new ItemBands(this.#item, { assumeList: false }))
    const found = this.#source.bands.map(async ({ name, units }) => {
      const copies = available.findCopies(name)
      if (copies.length === 0)
        throw unreadable(`it has no band "${name}". Exclude such scenes with dataFilter.`)
      const band = await chooseResolution(copies, warper.target, open)
      const source = { ...band, label: name, units: { units, defaultUnits, harmonize } }
      return asBackscatter(this.#item, source, open, options)
    })
    if (found.length > 0) return Promise.all(found)
    // A script that asks only for dataMask gets the mask of the first band.
    const [first] = available.all
    if (!first) throw unreadable('it has no raster asset in a supported format.')
    return [first]
  }
}
