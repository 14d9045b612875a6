// What the rest of data import knows of a provider.
import type { JsonObject } from '../../../engine/exact-json.js'
import type { Area } from '../../../engine/geo/geometry.js'
import type { RasterRef } from '../../../engine/raster/raster.js'
import type { Login, Store } from '../../../platform/storage/index.js'
import type { ByocBand } from '../../ingest/index.js'
import type { ProviderClient } from './client.js'

export interface Provider<Data> {
  /** The ids under which its quotas and thumbnails go. */
  datasets: readonly string[]
  client: ProviderClient
  /** Refuses, without any I/O, what the provider does not sell. */
  offer(data: Data): Offer
  nativeSearch(request: JsonObject, paging: Paging): Promise<Results>
  /** The URL of a product's picture, if it has one. */
  thumbnail(dataset: string, productId: string): Promise<string | undefined>
}

/** A provider's answer to one `input.data`: how to find those products, and how to get one. */
export interface Offer {
  dataset: string
  /** Who bears the cost. What the operator pays for needs a quota; what is free heeds one if it is set. */
  payer: 'operator' | 'caller' | 'nobody'
  /** Each product is billed as at least this. */
  minSqkm: number
  maxProducts: number
  /** The products that were asked for by name, which replace the filters. */
  ids?: readonly string[] | undefined
  /** Why products can be found here but not bought. */
  obstacle?: string | undefined
  search(area: Area, purpose: Purpose, paging: Paging): Promise<Results>
  /** The files that a product's tile will have. `undefined` where that depends on a product and none is given. */
  layers(product?: Product): Layer[] | undefined
  /** Places a paid order and gives its id. It must end with `client.buy`. */
  place?(consignment: Consignment): Promise<string>
  /** Finds the order that was placed under the consignment's reference. */
  recover?(consignment: Consignment): Promise<string | undefined>
  /** Copies the product's files to the consignment's folder, or gives `undefined` while they are not ready. */
  collect(consignment: Consignment, providerOrder: string): Promise<{ prepared?: Prepared } | undefined>
}

export type Purpose = 'search' | 'order' | 'subscription'

export interface Paging {
  count: number
  /** The `next` of the page before. */
  cursor?: unknown
}

export interface Results {
  /** As the provider worded it. */
  reply: JsonObject
  products: Product[]
  next?: unknown
}

export interface Product {
  id: string
  time: string
  footprint: Area
  /** They become properties of the tile's item. */
  properties: JsonObject
  assets?: Record<string, JsonObject> | undefined
}

/** One product on its way from the provider. */
export interface Consignment {
  /** Ours, and unique to the delivery. */
  reference: string
  product: Product
  area: Area
  store: Store
  /** Where the files go, ending in a slash. */
  folder: string
  /** Room for an archive before it is unpacked, ending in a slash. */
  scratch: string
  /** Writes layers that are read from afar into the folder, as COGs clipped to the area. */
  copy(layers: Layer[], login: Login | undefined): Promise<Prepared>
  signal: AbortSignal
}

/** One file of a tile. */
export interface Layer {
  /** The file's name, less its extension. */
  source: string
  /** A raster, or the names of the delivered files that are its pieces. */
  from: RasterRef | RegExp
  bands: LayerBand[]
  /** Other indexes for the bands, by the number of bands that the file turns out to have. */
  indexesByCount?: Record<number, number[]>
  /** Nothing says how many bands there are, so a file with several gives `<name>_1`, `<name>_2` and so on. */
  unlisted?: boolean
}

export interface LayerBand extends Pick<ByocBand, 'name' | 'commonName' | 'aliases'> {
  /** From 0. */
  index: number
  nodata?: number | undefined
  scale?: number | undefined
  offset?: number | undefined
}

/** COGs that are ready to be a tile. */
export interface Prepared {
  folder: string
  bands: ByocBand[]
}

export const byocBandsOf = ({ source, bands }: Pick<Layer, 'source' | 'bands'>): ByocBand[] =>
  bands.map(({ name, commonName, aliases }, i) => ({ name, commonName, aliases, source, bandIndex: i + 1 }))
