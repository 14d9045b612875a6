// The Maxar Geospatial Platform. It delivers to one of the operator's S3 buckets, and the files are copied from
// there.
import { z } from 'zod'
import { isJsonObject, type JsonObject } from '../../../engine/exact-json.js'
import { geographicBboxOf } from '../../../engine/geo/geometry.js'
import { unavailable } from '../../../errors.js'
import { bucketHref, parseHref, type Storage } from '../../../platform/storage/index.js'
import { datetimeInterval } from '../../catalog/index.js'
import type { MaxarData } from '../api/schemas.js'
import type { MaxarSettings } from '../settings.js'
import { type ProviderClient, rejected } from './client.js'
import { oauthClient } from './credentials.js'
import { assetsOf, type Feature, productOf, searchCatalog, spectralBands } from './products.js'
import type { DeliveryContext, Paging, ProductSource, Provider, Results, TileFileSpec } from './provider.js'
import { hrefIn } from './transfer.js'

export const MAXAR_DATASET = 'MAXAR_WORLDVIEW'
const MULTISPECTRAL_SENSORS = ['ge01', 'wv02', 'wv03-vnir', 'wv04']

const LAYERS: TileFileSpec[] = [
  {
    source: 'worldview_ms',
    from: /-M[123]\w\w(_R\d+C\d+)?-[^/]*$/i,
    bands: spectralBands('Blue blue', 'Green green', 'Red red', 'NearIR1 nir'),
    indexesByCount: { 8: [1, 2, 4, 6] },
  },
  { source: 'worldview_pan', from: /-P[123]\w\w(_R\d+C\d+)?-[^/]*$/i, bands: spectralBands('PAN pan') },
]

const Placed = z.object({ data: z.object({ id: z.string() }) })
const Order = z.object({ data: z.object({ status: z.string(), status_details: z.unknown().optional() }) })

const NO_ORDERING =
  'Maxar ordering is not configured. The operator must set maxar.ordering (bucket, deliveredStatus, failedStatuses) in the --providers file.'

export class Maxar implements Provider<MaxarData> {
  readonly datasets = [MAXAR_DATASET]
  readonly client: ProviderClient
  readonly #url: string
  readonly #ordering:
    | (NonNullable<MaxarSettings['ordering']> & { s3: { bucket: string; key: string } })
    | undefined

  constructor({ url, authUrl, username, password, clientId, ordering }: MaxarSettings, storage: Storage) {
    const { hosts } = storage
    const options = { name: 'Maxar', hosts, urls: [url], domain: 'maxar.com', secrets: [password] }
    const form = { grant_type: 'password', client_id: clientId, username, password }
    this.client = oauthClient(options, `${authUrl}/auth/realms/mds/protocol/openid-connect/token`, form)
    this.#url = url
    if (!ordering) return
    const s3 = parseHref(storage.buckets.find(({ name }) => name === ordering.bucket)?.location ?? '')
    if (!s3) throw new Error(`maxar.ordering.bucket needs --bucket ${ordering.bucket}=s3://BUCKET/PREFIX.`)
    this.#ordering = { ...ordering, s3 }
  }

  productSource(data: MaxarData): ProductSource {
    const kernel = data.productKernel ?? 'CC'
    const otherKernel = `The kernel ${kernel} is not supported for Maxar. Use CC, its default.`
    return {
      dataset: MAXAR_DATASET,
      payer: 'operator',
      minSqkm: 5,
      maxProducts: 10,
      ids: data.selectedImages ?? undefined,
      unorderableReason: this.#ordering ? (kernel === 'CC' ? undefined : otherKernel) : NO_ORDERING,
      search: (area, _purpose, paging) => {
        const ids = data.selectedImages
        return this.nativeSearch(ids ? { ids } : { bbox: geographicBboxOf(area), ...filtersOf(data) }, paging)
      },
      layers: () => LAYERS,
      place: (deliveryContext) => this.#place(deliveryContext),
      collect: (deliveryContext, orderId) => this.#collect(deliveryContext, orderId),
    }
  }

  async nativeSearch(request: JsonObject, { count, cursor }: Paging): Promise<Results> {
    const query = new URLSearchParams({ limit: String(count) })
    for (const [name, value] of Object.entries(request)) {
      if (value == null) continue
      query.set(name, isJsonObject(value) ? JSON.stringify(value) : String(value))
    }
    const first = { href: `${this.#url}/discovery/v1/search?${query}` }
    const { page: response, next } = await searchCatalog(this.client, first, cursor)
    const products = response.features.flatMap((feature) => {
      const properties = feature.properties ?? {}
      return productOf(feature, { id: feature.id, time: properties.datetime, properties })
    })
    return { response, next, products }
  }

  async thumbnail(_dataset: string, id: string): Promise<string | undefined> {
    const { response } = await this.nativeSearch({ ids: id }, { count: 1 })
    const [feature] = response.features as Feature[]
    return feature && assetsOf(feature).browse?.href
  }

  #orderingOrThrow() {
    if (!this.#ordering) throw rejected(NO_ORDERING)
    return this.#ordering
  }

  async #place({ reference, product, area }: DeliveryContext): Promise<string> {
    const { pipeline, settings, s3 } = this.#orderingOrThrow()
    const order = {
      settings: { ...settings, inventory_ids: [product.id], customer_description: reference, aoi: area },
      output_config: {
        amazon_s3: { bucket: s3.bucket, prefix: s3.key.replace(/([^/])$/, '$1/') + reference },
      },
    }
    const url = `${this.#url}/ordering/v1/pipelines/imagery/${pipeline}`
    await this.client.json(`${url}/validate`, z.unknown(), order)
    return (await this.client.buy(`${url}/order`, Placed, order)).data.id
  }

  async #collect({ reference, store, folder, signal }: DeliveryContext, orderId: string) {
    const { bucket, deliveredStatus, failedStatuses } = this.#orderingOrThrow()
    const url = `${this.#url}/ordering/v1/orders/${encodeURIComponent(orderId)}`
    const { data } = await this.client.json(url, Order)
    if (failedStatuses.includes(data.status)) {
      const details = data.status_details ? JSON.stringify(data.status_details) : ''
      throw rejected(this.client.quote(`Maxar's order ${orderId} ended as ${data.status}. ${details}`))
    }
    if (data.status !== deliveredStatus) return undefined

    const drop = bucketHref(bucket, `${reference}/`)
    let files = 0
    for await (const { href } of store.list(drop)) {
      if (href.endsWith('/')) continue
      signal.throwIfAborted()
      files++
      const target = hrefIn(folder, href.slice(drop.length))
      if (await store.stat(target)) continue
      await store.write(target, async (sink) => {
        for await (const bytes of (await store.stream(href)) ?? []) await sink(bytes)
      })
    }
    if (files === 0) throw unavailable(`Maxar reports order ${orderId} as delivered, but ${drop} is empty.`)
    return {}
  }
}

function filtersOf({ dataFilter }: MaxarData): JsonObject {
  const { timeRange, sensor, ...limits } = dataFilter ?? {}
  const conditions = Object.entries({
    'eo:cloud_cover<=': limits.maxCloudCoverage,
    'off_nadir_avg>=': limits.minOffNadir,
    'off_nadir_avg<=': limits.maxOffNadir,
    'view:sun_elevation>=': limits.minSunElevation,
    'view:sun_elevation<=': limits.maxSunElevation,
  }).flatMap(([comparison, limit]) => (limit == null ? [] : comparison + limit))
  const collections = MULTISPECTRAL_SENSORS.filter((name) => name.startsWith(sensor?.toLowerCase() ?? ''))
  if (collections.length === 0)
    throw rejected(`${sensor} has no multispectral bands, so it has no 4BB products.`)
  return { collections, datetime: datetimeInterval(timeRange), where: conditions.join(' AND ') || undefined }
}
