// Any STAC API. Nothing is ordered: the wanted part of each asset is read in place and kept as a COG.
import type { JsonObject } from '../../../engine/exact-json.js'
import { type ItemBand, ItemBands } from '../../../engine/render/bands.js'
import { badRequest } from '../../../errors.js'
import type { HostAllowList } from '../../../platform/storage/index.js'
import { toBandName, uniqueNames } from '../../ingest/index.js'
import type { StacData } from '../schemas.js'
import type { CatalogSettings } from '../settings.js'
import { type Credentials, ProviderClient } from './client.js'
import { fixedCredentials, tokenCredentials } from './credentials.js'
import { type Feature, productOf } from './products.js'
import type { Layer, Offer, Paging, Product, Provider, Results } from './provider.js'
import { assetsOf, intervalOf, searchItems } from './stac-search.js'

const PICTURE_ROLES = ['visual', 'overview', 'thumbnail']

export class Stac implements Provider<StacData> {
  readonly datasets: [string]
  readonly client: ProviderClient
  readonly #url: string
  readonly #hosts: HostAllowList
  readonly #credentials: Credentials | undefined

  constructor(name: string, { url, token, oauth }: CatalogSettings, hosts: HostAllowList) {
    const options = { name: `The catalog ${name}`, hosts, urls: [url], secrets: [token, oauth?.clientSecret] }
    if (token) this.#credentials = fixedCredentials(`Bearer ${token}`)
    if (oauth) {
      const form = { client_id: oauth.clientId, client_secret: oauth.clientSecret }
      this.#credentials = tokenCredentials(options, oauth.tokenUrl, {
        grant_type: 'client_credentials',
        ...form,
      })
    }
    this.datasets = [`STAC_${name}`]
    this.client = new ProviderClient({ ...options, credentials: this.#credentials })
    this.#url = url
    this.#hosts = hosts
  }

  offer({ collection, assets, itemIds, dataFilter }: StacData): Offer {
    const layers = (product: Product) => this.#layers(product, assets)
    return {
      dataset: this.datasets[0],
      payer: 'nobody',
      minSqkm: 0,
      maxProducts: 500,
      ids: itemIds ?? undefined,
      search: (intersects, _purpose, paging) => {
        const place = { collections: [collection], intersects }
        if (itemIds) return this.#search({ ...place, ids: itemIds }, paging)
        const request = { ...dataFilter?.nativeFilter, ...place, datetime: intervalOf(dataFilter?.timeRange) }
        return this.#search(request, paging, dataFilter?.maxCloudCoverage ?? undefined)
      },
      layers: (product) => product && layers(product),
      collect: async ({ product, copy, store, folder }) => {
        // A worker that was killed may have left half a file.
        await store.clear(folder)
        const authorization = await this.#credentials?.authorization()
        const login = authorization ? { origin: new URL(this.#url).origin, authorization } : undefined
        return { prepared: await copy(layers(product), login) }
      },
    }
  }

  nativeSearch(request: JsonObject, paging: Paging): Promise<Results> {
    return this.#search(request, paging)
  }

  async thumbnail(_dataset: string, id: string): Promise<string | undefined> {
    const { products } = await this.#search({ ids: [id] }, { count: 1 })
    const assets = products.find((product) => product.id === id)?.assets ?? {}
    const picture = assets.thumbnail ?? Object.values(assets).find((asset) => hasRole(asset, ['thumbnail']))
    return picture?.href as string | undefined
  }

  /** Clouds are filtered here, as servers differ in which filter extension they have, if any. */
  async #search(request: JsonObject, { count, cursor }: Paging, maxClouds = Infinity): Promise<Results> {
    const first = { href: `${this.#url}/search`, body: { limit: count, ...request } }
    const { reply, next } = await searchItems(this.client, first, cursor)
    const features = reply.features.filter(
      ({ properties }) => !(Number(properties?.['eo:cloud_cover']) > maxClouds),
    )
    const products = features.flatMap((feature) => this.#productOf(feature))
    return { reply: maxClouds < 100 ? { type: reply.type, features } : reply, products, next }
  }

  #productOf(feature: Feature): Product[] {
    const properties = feature.properties ?? {}
    const links = Array.isArray(feature.links) ? feature.links : []
    const base =
      links.find((link) => link?.rel === 'self' && URL.canParse(link.href))?.href ?? `${this.#url}/`
    const projection = Object.entries(properties).filter(([name]) => /^proj:(code|epsg|wkt2)$/.test(name))
    const assets = Object.entries(assetsOf(feature)).map(([key, asset]) => {
      const relative = !URL.canParse(asset.href) && URL.canParse(asset.href, base)
      const href = relative ? new URL(asset.href, base).href : asset.href
      const placed = Object.keys(asset).some((name) => /^proj:(code|epsg|wkt2)$/.test(name))
      return [key, { ...(!placed && Object.fromEntries(projection)), ...asset, href }]
    })
    const time = properties.datetime ?? properties.start_datetime
    return productOf(feature, { id: feature.id, time, properties, assets: Object.fromEntries(assets) })
  }

  #layers({ id, properties, assets = {} }: Product, wanted: StacData['assets']): Layer[] {
    const offered = new ItemBands({ id, properties, assets, time: 0, revision: '', geometry: null })
    const rasters = [...new Set(offered.all.map(({ asset }) => asset))]
    const measurements = rasters.filter((key) => !hasRole(assets[key], PICTURE_ROLES))
    const named = wanted?.map((name) => {
      const key = rasters.includes(name) ? name : offered.find(name)?.asset
      if (key !== undefined) return key
      throw badRequest(
        `The item ${id} has no GeoTIFF or Zarr asset "${name}". It has: ${rasters.join(', ')}.`,
      )
    })
    const keys = [...new Set(named ?? (measurements.length > 0 ? measurements : rasters))]
    if (keys.length === 0) throw badRequest(`The item ${id} has no GeoTIFF or Zarr asset.`)

    const [uniqueSource, uniqueBand] = [uniqueNames(), uniqueNames()]
    return keys.map((key) => {
      const bands = offered.all.filter(({ asset }) => asset === key)
      const [{ ref, alone, name }] = bands as [ItemBand]
      if (!ref.href.startsWith('s3://')) this.#hosts.check(ref.href)
      return {
        source: uniqueSource(toBandName(key)),
        from: ref,
        unlisted: alone && name === key,
        bands: bands.map(({ name, commonName, index, nodata, scale, offset }) => ({
          ...{ commonName, index, nodata, scale, offset },
          name: uniqueBand(toBandName(name)),
          aliases: alone && name !== key ? [key] : undefined,
        })),
      }
    })
  }
}

const hasRole = (asset: JsonObject | undefined, wanted: string[]): boolean =>
  Array.isArray(asset?.roles) && asset.roles.some((role) => wanted.includes(role))
