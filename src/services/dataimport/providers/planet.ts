// Planet's Data API for search, and its Orders API for one clipped order per product.
import { z } from 'zod'
import type { JsonObject } from '../../../engine/exact-json.js'
import type { Polygonal } from '../../../engine/geo/geometry.js'
import { badRequest } from '../../../errors.js'
import type { HostAllowList } from '../../../platform/storage/index.js'
import type { PlanetData } from '../api/schemas.js'
import type { PlanetSettings } from '../settings.js'
import { type ProviderClient, rejected } from './client.js'
import { fixedClient } from './credentials.js'
import { bundleOf } from './planet-bundles.js'
import { type Feature, FeatureCollection, productOf } from './products.js'
import type { DeliveryContext, Paging, ProductSource, Provider, Purpose, Results } from './provider.js'
import { fetchFile, hrefIn } from './transfer.js'

export const PLANET_DATASETS = { PSScene: 'PLANET_SCOPE', SkySatCollect: 'PLANET_SKYSAT' }

const Page = FeatureCollection.extend({ _links: z.looseObject({ _next: z.string().nullish() }).nullish() })
const Placed = z.object({ id: z.string() })
const Orders = z.object({ orders: z.array(Placed.extend({ name: z.string() })) })
const Order = z.object({
  state: z.string(),
  last_message: z.string().nullish(),
  error_hints: z.array(z.string()).nullish(),
  _links: z.object({ results: z.array(z.object({ name: z.string(), location: z.string() })).nullish() }),
})
const Manifest = z.object({
  files: z.array(
    z.object({ path: z.string(), digests: z.object({ sha256: z.string().optional() }).optional() }),
  ),
})

export class Planet implements Provider<PlanetData> {
  readonly datasets = Object.values(PLANET_DATASETS)
  readonly client: ProviderClient
  readonly #url: string
  readonly #ordersUrl: string
  readonly #payer: ProductSource['payer']

  constructor({ url, apiKey }: PlanetSettings, hosts: HostAllowList, callersKey: string | undefined) {
    const key = callersKey ?? apiKey
    if (!key) throw badRequest('This server has no Planet API key. Send your own key as planetApiKey.')
    const options = { name: 'Planet', hosts, urls: [url], domain: 'planet.com', secrets: [key] }
    this.client = fixedClient(options, `Basic ${Buffer.from(`${key}:`).toString('base64')}`)
    this.#url = url
    this.#ordersUrl = `${url}/compute/ops/orders/v2`
    this.#payer = callersKey ? 'caller' : 'operator'
  }

  productSource(data: PlanetData): ProductSource {
    const { asset, layers } = bundleOf(data)
    return {
      dataset: PLANET_DATASETS[data.itemType],
      payer: this.#payer,
      minSqkm: data.itemType === 'SkySatCollect' ? 25 : 0,
      maxProducts: 500,
      ids: data.itemIds ?? undefined,
      search: (area, purpose, paging) => {
        const config = [{ type: 'AssetFilter', config: [asset] }, ...filtersOf(data, area, purpose)]
        const filter = { type: 'AndFilter', config }
        return this.nativeSearch({ item_types: [data.itemType], filter }, paging)
      },
      layers: () => layers,
      place: (deliveryContext) => this.#place(data, deliveryContext),
      recover: async ({ reference }) => {
        const { orders } = await this.client.json(`${this.#ordersUrl}?name=${reference}`, Orders)
        return orders.find(({ name }) => name === reference)?.id
      },
      collect: (deliveryContext, orderId) => this.#collect(deliveryContext, orderId),
    }
  }

  async nativeSearch(request: JsonObject, { count, cursor }: Paging): Promise<Results> {
    const response = await (typeof cursor === 'string'
      ? this.client.json(cursor, Page)
      : this.client.json(`${this.#url}/data/v1/quick-search?_page_size=${count}`, Page, request))
    const next = response.features.length > 0 ? (response._links?._next ?? undefined) : undefined
    return { response, next, products: response.features.flatMap(planetProduct) }
  }

  async thumbnail(dataset: string, id: string): Promise<string | undefined> {
    const itemType = dataset === PLANET_DATASETS.PSScene ? 'PSScene' : 'SkySatCollect'
    const request = { item_types: [itemType], filter: idFilter([id]) }
    const { response } = await this.nativeSearch(request, { count: 1 })
    return Object((response.features as Feature[])[0]?._links).thumbnail
  }

  async #place(
    { itemType, productBundle, harmonizeTo }: PlanetData,
    { reference, product, area }: DeliveryContext,
  ) {
    const harmonize =
      harmonizeTo && harmonizeTo !== 'NONE' ? [{ harmonize: { target_sensor: harmonizeTo } }] : []
    const { id } = await this.client.buy(this.#ordersUrl, Placed, {
      name: reference,
      products: [{ item_ids: [product.id], item_type: itemType, product_bundle: productBundle }],
      tools: [{ clip: { aoi: area } }, ...harmonize],
    })
    return id
  }

  async #collect(deliveryContext: DeliveryContext, orderId: string) {
    const order = await this.client.json(`${this.#ordersUrl}/${encodeURIComponent(orderId)}`, Order)
    if (order.state === 'queued' || order.state === 'running') return undefined
    if (order.state !== 'success') {
      const reasons = [order.last_message, ...(order.error_hints ?? [])].filter(Boolean).join(' ')
      throw rejected(this.client.quote(`Planet's order ${orderId} ended as ${order.state}. ${reasons}`))
    }
    const results = order._links.results ?? []
    const manifest = results.find(({ name }) => name.endsWith('/manifest.json'))
    const listed = manifest ? (await this.client.json(manifest.location, Manifest)).files : []
    for (const { name, location } of results) {
      const sha256 = listed.find(({ path }) => name.endsWith(`/${path}`))?.digests?.sha256
      const href = hrefIn(deliveryContext.folder, name.slice(name.lastIndexOf('/') + 1))
      await fetchFile(this.client, deliveryContext, { url: location, href, sha256 })
    }
    return {}
  }
}

const idFilter = (ids: readonly string[]) => ({ type: 'StringInFilter', field_name: 'id', config: ids })

function filtersOf({ itemIds, dataFilter }: PlanetData, area: Polygonal, purpose: Purpose): object[] {
  const filters: object[] = [{ type: 'GeometryFilter', field_name: 'geometry', config: area }]
  if (purpose !== 'search') filters.push({ type: 'PermissionFilter', config: ['assets:download'] })
  if (itemIds) return [...filters, idFilter(itemIds)]

  const { timeRange, maxCloudCoverage, nativeFilter } = dataFilter ?? {}
  if (timeRange?.from || timeRange?.to) {
    filters.push({
      type: 'DateRangeFilter',
      field_name: purpose === 'subscription' ? 'published' : 'acquired',
      config: { gte: timeRange.from ?? undefined, lte: timeRange.to ?? undefined },
    })
  }
  if (maxCloudCoverage != null) {
    filters.push({ type: 'RangeFilter', field_name: 'cloud_cover', config: { lte: maxCloudCoverage / 100 } })
  }
  return nativeFilter ? [...filters, nativeFilter] : filters
}

function planetProduct(feature: Feature) {
  const given = feature.properties ?? {}
  const properties = {
    'eo:cloud_cover':
      typeof given.cloud_cover === 'number' ? Math.round(given.cloud_cover * 1e4) / 100 : undefined,
    'view:sun_elevation': given.sun_elevation,
    'view:sun_azimuth': given.sun_azimuth,
    platform: given.satellite_id,
    gsd: given.gsd,
  }
  return productOf(feature, { id: feature.id, time: given.acquired, properties })
}
