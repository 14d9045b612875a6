// Airbus OneAtlas. An order puts the product in the contract's workspace, from which it is downloaded as a zip.
import { z } from 'zod'
import type { JsonObject } from '../../../engine/exact-json.js'
import { utmZoneOf } from '../../../engine/geo/crs.js'
import { bboxOf } from '../../../engine/geo/geometry.js'
import { overlapOf, squareKilometres } from '../../../engine/geo/measure.js'
import { unzip } from '../../../platform/archive/unzip.js'
import type { HostAllowList } from '../../../platform/storage/index.js'
import type { AirbusData, TimeRange } from '../api/schemas.js'
import type { AirbusSettings } from '../settings.js'
import { type ProviderClient, rejected } from './client.js'
import { oauthClient } from './credentials.js'
import { type Feature, FeatureCollection, productOf, spectralBands } from './products.js'
import type {
  DeliveryContext,
  Paging,
  ProductSource,
  Provider,
  Purpose,
  Results,
  TileFileSpec,
} from './provider.js'
import { fetchFile, hrefIn } from './transfer.js'

const CONSTELLATIONS = {
  PHR: { dataset: 'AIRBUS_PLEIADES', minSqkm: 0.25 },
  SPOT: { dataset: 'AIRBUS_SPOT', minSqkm: 2.5 },
}
export const AIRBUS_DATASETS = Object.values(CONSTELLATIONS).map(({ dataset }) => dataset)

const Page = FeatureCollection.extend({ totalResults: z.number().optional() })
const Placed = z.object({ id: z.string() })
const Orders = z.object({ items: z.array(Placed.extend({ customerRef: z.string().nullish() })) })
const Order = z.object({ status: z.string() })
const Me = z.object({ contract: z.object({ workspaceId: z.string() }) })

export class Airbus implements Provider<AirbusData> {
  readonly datasets = AIRBUS_DATASETS
  readonly client: ProviderClient
  readonly #settings: AirbusSettings

  constructor(settings: AirbusSettings, hosts: HostAllowList) {
    const { apiKey, authUrl, searchUrl, dataUrl, accessUrl } = settings
    const urls = [searchUrl, dataUrl, accessUrl]
    const options = { name: 'Airbus', hosts, urls, domain: 'oneatlas.airbus.com', secrets: [apiKey] }
    const form = { grant_type: 'api_key', client_id: 'IDP', apikey: apiKey }
    this.client = oauthClient(options, `${authUrl}/auth/realms/IDP/protocol/openid-connect/token`, form)
    this.#settings = settings
  }

  productSource(data: AirbusData): ProductSource {
    const { constellation } = data
    const ids = data.products?.map(({ id }) => id)
    return {
      ...CONSTELLATIONS[constellation],
      payer: 'operator',
      maxProducts: 10,
      ids,
      search: async (geometry, purpose, paging) => {
        if (!ids) return this.nativeSearch({ geometry, constellation, ...filtersOf(data, purpose) }, paging)
        const pages = await Promise.all(
          ids.map((id) => this.nativeSearch({ id, constellation }, { count: 1 })),
        )
        const features = pages.flatMap(({ response }) => response.features)
        return {
          response: { type: 'FeatureCollection', features },
          products: pages.flatMap((page) => page.products),
        }
      },
      layers: () => layersOf(constellation),
      place: (deliveryContext) => this.#place(deliveryContext),
      recover: async ({ reference }) => {
        const { items } = await this.client.json(this.#data(`orders?customerRef=${reference}`), Orders)
        return items.find(({ customerRef }) => customerRef === reference)?.id
      },
      collect: (deliveryContext, orderId) => this.#collect(deliveryContext, orderId),
    }
  }

  async nativeSearch(request: JsonObject, { count, cursor }: Paging): Promise<Results> {
    // A page number depends on the page size, so the cursor keeps both.
    const given = { itemsPerPage: count, startPage: 1, ...request, ...Object(cursor) }
    const response = await this.client.json(`${this.#settings.searchUrl}/api/v2/opensearch`, Page, given)
    const [itemsPerPage, startPage] = [Number(given.itemsPerPage), Number(given.startPage)]
    const more =
      response.features.length >= itemsPerPage &&
      startPage * itemsPerPage < (response.totalResults ?? Infinity)
    const next = more ? { itemsPerPage, startPage: startPage + 1 } : undefined
    return { response, next, products: response.features.flatMap(airbusProduct) }
  }

  async thumbnail(_dataset: string, id: string): Promise<string | undefined> {
    const { response } = await this.nativeSearch({ id }, { count: 1 })
    return Object((response.features as Feature[])[0]?._links).thumbnail?.href
  }

  #data(path: string): string {
    return `${this.#settings.dataUrl}/api/v1/${path}`
  }

  async #place({ reference, product, area }: DeliveryContext): Promise<string> {
    const wanted = {
      id: product.id,
      aoi: area,
      crsCode: `urn:ogc:def:crs:${utmZoneOf(bboxOf(area)).replace(':', '::')}`,
      productType: 'bundle',
      radiometricProcessing: 'REFLECTANCE',
      imageFormat: 'image/geotiff',
    }
    const order = { kind: 'order.data.product', products: [wanted] }
    // A price request is free, and rejects the same input that an order would.
    await this.client.json(this.#data('prices'), z.unknown(), order)
    return (await this.client.buy(this.#data('orders'), Placed, { ...order, customerRef: reference })).id
  }

  async #collect(deliveryContext: DeliveryContext, orderId: string) {
    const { status } = await this.client.json(this.#data(`orders/${encodeURIComponent(orderId)}`), Order)
    if (status === 'ordered') return undefined
    if (status !== 'delivered') {
      throw rejected(this.client.quote(`Airbus's order ${orderId} is "${status}", not ordered or delivered.`))
    }
    const itemId = await this.#findInWorkspace(deliveryContext)
    if (!itemId) return undefined

    const { store, folder, scratch } = deliveryContext
    const url = `${this.#settings.accessUrl}/api/v1/items/${encodeURIComponent(itemId)}/download`
    const href = `${scratch}product.zip`
    await fetchFile(this.client, deliveryContext, { url, href })
    await unzip(store, href, (name) => hrefIn(folder, name))
    return {}
  }

  /** Earlier orders may have left other parts of the same acquisition there. */
  async #findInWorkspace({ product, area }: DeliveryContext): Promise<string | undefined> {
    const { contract } = await this.client.json(this.#data('me'), Me)
    const acquisitionIdentifier = product.properties['airbus:acquisition']
    if (!acquisitionIdentifier)
      throw rejected(
        `Cannot find ${product.id} in the workspace: Airbus returned no acquisitionIdentifier for it.`,
      )
    const request = { workspace: contract.workspaceId, acquisitionIdentifier, geometry: area }
    const { products } = await this.nativeSearch(request, { count: 100 })
    const covering = products.filter(({ footprint }) => {
      const shared = overlapOf(footprint, area)
      return shared && squareKilometres(shared) > 0.99 * squareKilometres(area)
    })
    return covering.sort((a, b) => squareKilometres(a.footprint) - squareKilometres(b.footprint))[0]?.id
  }
}

/** DIMAP stores red first. */
const layersOf = (constellation: string): TileFileSpec[] => [
  {
    source: `${constellation}_MS`,
    from: /(^|\/)IMG_[^/]*_MS_[^/]*$/i,
    bands: spectralBands('B2 red', 'B1 green', 'B0 blue', 'B3 nir'),
  },
  { source: `${constellation}_P`, from: /(^|\/)IMG_[^/]*_P_[^/]*$/i, bands: spectralBands('PAN pan') },
]

function filtersOf({ dataFilter }: AirbusData, purpose: Purpose): JsonObject {
  const upTo = (max: number | null | undefined) => (max == null ? undefined : `[0,${max}]`)
  const during = (range: TimeRange | null | undefined) =>
    range
      ? `[${range.from ?? '1970-01-01T00:00:00.000Z'},${range.to ?? '2200-01-01T00:00:00.000Z'}]`
      : undefined
  return {
    // Only the Living Library can be ordered this way.
    processingLevel: dataFilter?.processingLevel ?? (purpose === 'search' ? undefined : 'SENSOR'),
    acquisitionDate: during(dataFilter?.timeRange),
    expirationDate: during(dataFilter?.expirationDate),
    cloudCover: upTo(dataFilter?.maxCloudCoverage),
    snowCover: upTo(dataFilter?.maxSnowCoverage),
    incidenceAngle: upTo(dataFilter?.maxIncidenceAngle),
  }
}

function airbusProduct(feature: Feature) {
  const given = feature.properties ?? {}
  const properties = {
    'eo:cloud_cover': given.cloudCover,
    'eo:snow_cover': given.snowCover,
    'view:incidence_angle': given.incidenceAngle,
    'airbus:acquisition': given.acquisitionIdentifier,
    constellation: given.constellation,
    platform: given.platform,
  }
  return productOf(feature, { id: given.id, time: given.acquisitionDate, properties })
}
