import { LRUCache } from 'lru-cache'
import type { Item } from '../../engine/render/item.js'
import type { Database } from '../../platform/database/index.js'
import { callerOf } from '../accounts/index.js'
import { type Collection, findScenes } from '../catalog/index.js'
import { itemOf, type Renderer } from '../process/index.js'
import { gridAround } from './grids.js'
import type { Layer } from './layer.js'
import { type Look, looksOf, ndviScript, type Spread, stretchedScript, valuesScript } from './looks.js'

const SAMPLE_SIDE = 128
/** The share of values that a stretch lets fall off each end. */
const CLIPPED = 0.02

export interface Offer {
  /** The item whose bands stand for the collection's. */
  specimen: Item | undefined
  layers: Layer[]
}

/** The layers that a collection has without anyone having made them. */
export class ReadyMade {
  readonly #database: Database
  readonly #renderer: Renderer
  readonly #offers = new LRUCache<string, Offer>({ max: 500 })
  readonly #scripts = new LRUCache<string, Promise<string>>({ max: 5000 })

  constructor(database: Database, renderer: Renderer) {
    this.#database = database
    this.#renderer = renderer
  }

  async of(collection: Collection): Promise<Offer> {
    const known = this.#offers.get(collection.version)
    if (known) return known
    // Of the latest few, the clearest: clouds would spoil the stretch.
    const latest = (await findScenes(this.#database, collection, { limit: 8 })).map(itemOf)
    const cloudCover = ({ properties }: Item) => Number(properties['eo:cloud_cover']) || 0
    const specimen = latest
      .sort((a, b) => cloudCover(a) - cloudCover(b))
      .find((item) => looksOf(item).length > 0)
    const offer = { specimen, layers: specimen ? this.ofItem(collection, specimen) : [] }
    this.#offers.set(collection.version, offer)
    return offer
  }

  /** Stretched to suit this item. No pixel is read until a script is asked for. */
  ofItem(collection: Collection, item: Item): Layer[] {
    return looksOf(item).map((look) => ({
      id: look.id,
      title: look.title,
      description: `From ${look.bands.join(', ')}`,
      collection,
      public: collection.public,
      selection: {},
      script: () => this.#script(collection, item, look),
    }))
  }

  async #script(collection: Collection, item: Item, look: Look): Promise<string> {
    if (look.kind === 'ndvi') return ndviScript(look)
    const key = `${item.revision} ${collection.defaultUnits} ${look.id}`
    let script = this.#scripts.get(key)
    if (!script) {
      script = this.#measure(collection, item, look).then((spread) => stretchedScript(look, spread))
      this.#scripts.set(key, script)
      script.catch(() => this.#scripts.delete(key))
    }
    return script
  }

  async #measure(collection: Collection, item: Item, { bands }: Look): Promise<Spread> {
    const job = await this.#renderer.prepare(callerOf(collection.accountId), {
      grid: gridAround(item, SAMPLE_SIDE),
      evalscript: valuesScript(bands),
      data: [{ type: collection.id }],
      ids: [item.id],
    })
    const { files } = await this.#renderer.render(job, [{ id: 'default', type: 'application/octet-stream' }])
    const samples = new Float32Array(Uint8Array.from(Buffer.concat(files[0]?.bytes ?? [])).buffer)
    const stride = bands.length + 1
    const hasData = (i: number) => samples[i - (i % stride) + bands.length] === 1
    return spreadOf(
      samples.filter((value, i) => i % stride < bands.length && hasData(i) && Number.isFinite(value)),
    )
  }
}

function spreadOf(values: Float32Array): Spread {
  values.sort()
  const at = (share: number) => values[Math.round(share * (values.length - 1))] ?? share
  const [low, high] = at(CLIPPED) < at(1 - CLIPPED) ? [at(CLIPPED), at(1 - CLIPPED)] : [at(0), at(1)]
  return {
    low,
    high: high > low ? high : low + Math.max(1, Math.abs(low)),
    bytes: at(0) >= 0 && at(1) <= 255 && values.every(Number.isInteger),
  }
}
