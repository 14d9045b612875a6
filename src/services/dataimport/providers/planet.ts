// Planet's Data API for search, and its Orders API for one clipped order a product.
import { z } from 'zod'
import type { JsonObject } from '../../../engine/exact-json.js'
import type { Area } from '../../../engine/geo/geometry.js'
import { badRequest } from '../../../errors.js'
import type { HostAllowList } from '../../../platform/storage/index.js'
import type { PlanetData } from '../schemas.js'
import type { PlanetSettings } from '../settings.js'
import { ProviderClient, refused } from './client.js'
import { fixedCredentials } from './credentials.js'
import { bundleOf } from './planet-bundles.js'
import { type Feature, FeatureCollection, productOf } from './products.js'
import type { Consignment, Offer, Paging, Provider, Purpose, Results } from './provider.js'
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
  readonly #payer: Offer['payer']

  constructor({ url, apiKey }: PlanetSettings, hosts: HostAllowList, callersKey: string | undefined) {
    const key = callersKey ?? apiKey
    if (!key) throw badRequest('Give your Planet key as planetApiKey: this server has none of its own.')
    const credentials = fixedCredentials(`Basic ${Buffer.from(`${key}:`).toString('base64')}`)
    const trusted = { urls: [url], domain: 'planet.com' }
    this.client = new ProviderClient({ name: 'Planet', hosts, credentials, secrets: [key], ...trusted })
    this.#url = url
    this.#ordersUrl = `${url}/compute/ops/orders/v2`
    this.#payer = callersKey ? 'caller' : 'operator'
  }

  offer(data: PlanetData): Offer {
    const { asset, layers } = bundleOf(data)
    return {
      dataset: PLANET_DATASETS[data.itemType],
      payer: this.#payer,
      minSqkm: data.itemType === 'SkySatCollect' ? 25 : 0,
      maxProducts: 500,
      ids: data.itemIds ?? undefined,
      search: (area, purpose, paging) => {
        const config = [{ type: 'AssetFilter', config: [asset] }, ...filtersOf(data, area, purpose)]
        return this.nativeSearch(
          { item_types: [data.itemType], filter: { type: 'AndFilter', config } },
          paging,
        )
      },
      layers: () => layers,
      place: (consignment) => this.#place(data, consignment),
      recover: async ({ reference }) => {
        const { orders } = await this.client.json(`${this.#ordersUrl}?name=${reference}`, Orders)
        return orders.find(({ name }) => name === reference)?.id
      },
      collect: (consignment, orderId) => this.#collect(consignment, orderId),
    }
  }

  async nativeSearch(request: JsonObject, { count, cursor }: Paging): Promise<Results> {
    const reply = await (typeof cursor === 'string'
      ? this.client.json(cursor, Page)
      : this.client.json(`${this.#url}/data/v1/quick-search?_page_size=${count}`, Page, request))
    const next = reply.features.length > 0 ? (reply._links?._next ?? undefined) : undefined
    return { reply, next, products: reply.features.flatMap(planetProduct) }
  }

  async thumbnail(dataset: string, id: string): Promise<string | undefined> {
    const itemType = dataset === PLANET_DATASETS.PSScene ? 'PSScene' : 'SkySatCollect'
    const request = { item_types: [itemType], filter: idFilter([id]) }
    const { reply } = await this.nativeSearch(request, { count: 1 })
    return Object((reply.features as Feature[])[0]?._links).thumbnail
  }

  async #place(
    { itemType, productBundle, harmonizeTo }: PlanetData,
    { reference, product, area }: Consignment,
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

  async #collect(consignment: Consignment, orderId: string) {
    const order = await this.client.json(`${this.#ordersUrl}/${encodeURIComponent(orderId)}`, Order)
    if (order.state === 'queued' || order.state === 'running') return undefined
    if (order.state !== 'success') {
      const reasons = [order.last_message, ...(order.error_hints ?? [])].filter(Boolean).join(' ')
      throw refused(this.client.quote(`Planet's order ${orderId} ended as ${order.state}. ${reasons}`))
    }
    const results = order._links.results ?? []
    const manifest = results.find(({ name }) => name.endsWith('/manifest.json'))
    const listed = manifest ? (await this.client.json(manifest.location, Manifest)).files : []
    for (const { name, location } of results) {
      const sha256 = listed.find(({ path }) => name.endsWith(`/${path}`))?.digests?.sha256
      const href = hrefIn(consignment.folder, name.slice(name.lastIndexOf('/') + 1))
      await fetchFile(this.client, consignment, { url: location, href, sha256 })
    }
    return {}
  }
}

const idFilter = (ids: readonly string[]) => ({ type: 'StringInFilter', field_name: 'id', config: ids })

function filtersOf({ itemIds, dataFilter }: PlanetData, area: Area, purpose: Purpose): object[] {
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
