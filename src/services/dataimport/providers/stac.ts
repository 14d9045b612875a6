// Any STAC API. Nothing is ordered: the wanted part of each asset is read in place and kept as a COG.
import { z } from 'zod'
import type { JsonObject } from '../../../engine/exact-json.js'
import { formatNames } from '../../../engine/formats/registry.js'
import { type CollectionFields, hasRole, isPreview } from '../../../engine/image/item.js'
import { type ItemBand, ItemBands, isUnlisted } from '../../../engine/image/item-bands.js'
import { badRequest, isTransient } from '../../../errors.js'
import type { HostAllowList } from '../../../platform/storage/index.js'
import { collectionFieldsOf, datetimeInterval } from '../../catalog/index.js'
import { toBandName, uniqueNames } from '../../ingest/index.js'
import type { StacData } from '../api/schemas.js'
import type { CatalogSettings } from '../settings.js'
import { ProviderClient } from './client.js'
import { fixedClient, oauthClient } from './credentials.js'
import { assetsOf, type Feature, productOf, searchCatalog } from './products.js'
import type {
  Paging,
  Product,
  ProductSource,
  Provider,
  Results,
  TileFileBand,
  TileFileSpec,
} from './provider.js'

export class Stac implements Provider<StacData> {
  readonly datasets: [string]
  readonly client: ProviderClient
  readonly #url: string
  readonly #hosts: HostAllowList

  constructor(name: string, { url, token, oauth }: CatalogSettings, hosts: HostAllowList) {
    const options = { name: `The catalog ${name}`, hosts, urls: [url], secrets: [token, oauth?.clientSecret] }
    if (oauth) {
      const form = { client_id: oauth.clientId, client_secret: oauth.clientSecret }
      this.client = oauthClient(options, oauth.tokenUrl, { grant_type: 'client_credentials', ...form })
    } else this.client = token ? fixedClient(options, `Bearer ${token}`) : new ProviderClient(options)
    this.datasets = [`STAC_${name}`]
    this.#url = url
    this.#hosts = hosts
  }

  productSource({ collection, assets, itemIds, dataFilter }: StacData): ProductSource {
    return {
      dataset: this.datasets[0],
      payer: 'nobody',
      minSqkm: 0,
      maxProducts: 500,
      ids: itemIds ?? undefined,
      search: (intersects, _purpose, paging) => {
        const place = { collections: [collection], intersects }
        if (itemIds) return this.nativeSearch({ ...place, ids: itemIds }, paging)
        const datetime = datetimeInterval(dataFilter?.timeRange)
        const request = { ...dataFilter?.nativeFilter, ...place, datetime }
        return this.nativeSearch(request, paging, dataFilter?.maxCloudCoverage ?? undefined)
      },
      layers: (product) => product && this.#layers(product, assets),
      collect: async ({ product, copy, store, folder }) => {
        // A worker that was killed may have left half a file.
        await store.clear(folder)
        const authorization = await this.client.credentials?.authorization()
        const auth = authorization ? { origin: new URL(this.#url).origin, authorization } : undefined
        const layers = this.#layers(product, assets, await this.#collectionFields(collection))
        return { prepared: await copy(layers, auth) }
      },
    }
  }

  async thumbnail(_dataset: string, id: string): Promise<string | undefined> {
    const { products } = await this.nativeSearch({ ids: [id] }, { count: 1 })
    const assets = products.find((product) => product.id === id)?.assets ?? {}
    const preview = assets.thumbnail ?? Object.values(assets).find((asset) => hasRole(asset, /^thumbnail$/))
    return preview?.href as string | undefined
  }

  /** Clouds are filtered here, as servers differ in which filter extension they have, if any. */
  async nativeSearch(request: JsonObject, { count, cursor }: Paging, maxClouds = Infinity): Promise<Results> {
    const first = { href: `${this.#url}/search`, body: { limit: count, ...request } }
    const { page: response, next } = await searchCatalog(this.client, first, cursor)
    const features = response.features.filter(
      ({ properties }) => !(Number(properties?.['eo:cloud_cover']) > maxClouds),
    )
    const products = features.flatMap((feature) => this.#productOf(feature))
    return { response: maxClouds < 100 ? { type: response.type, features } : response, products, next }
  }

  /** A catalog may offer only a search, and no documents of its collections. */
  async #collectionFields(id: string): Promise<CollectionFields> {
    const document = await this.client
      .json(`${this.#url}/collections/${encodeURIComponent(id)}`, z.looseObject({}))
      .catch((error) => (isTransient(error) ? Promise.reject(error) : {}))
    return collectionFieldsOf({ id, document })
  }

  #productOf(feature: Feature): Product[] {
    const properties = feature.properties ?? {}
    const links = Array.isArray(feature.links) ? feature.links : []
    const base =
      links.find((link) => link?.rel === 'self' && URL.canParse(link.href))?.href ?? `${this.#url}/`
    const projection = Object.entries(properties).filter(([name]) =>
      /^proj:(code|epsg|wkt2|projjson)$/.test(name),
    )
    const assets = Object.entries(assetsOf(feature)).map(([key, asset]) => {
      const relative = !URL.canParse(asset.href) && URL.canParse(asset.href, base)
      const href = relative ? new URL(asset.href, base).href : asset.href
      const placed = Object.keys(asset).some((name) => /^proj:(code|epsg|wkt2|projjson)$/.test(name))
      return [key, { ...(!placed && Object.fromEntries(projection)), ...asset, href }]
    })
    const time = properties.datetime ?? properties.start_datetime
    return productOf(feature, { id: feature.id, time, properties, assets: Object.fromEntries(assets) })
  }

  /** The files depend on the item alone, because they are chosen before its collection is fetched. */
  #layers(product: Product, wanted: StacData['assets'], collection?: CollectionFields): TileFileSpec[] {
    const { id, assets = {} } = product
    const properties = { ...product.properties, ...product.bandProperties }
    const item = { id, properties, assets, time: 0, revision: '', geometry: null }
    const offered = new ItemBands(item)
    const rasters = [...new Set(offered.all.map(({ asset }) => asset))]
    const measurements = rasters.filter((key) => !isPreview(assets[key]))
    const named = wanted?.map((name) => {
      const key = rasters.includes(name) ? name : offered.find(name)?.asset
      if (key !== undefined) return key
      throw badRequest(
        `The item ${id} has no ${formatNames()} asset "${name}". It has: ${rasters.join(', ')}.`,
      )
    })
    const keys = [...new Set(named ?? (measurements.length > 0 ? measurements : rasters))]
    if (keys.length === 0) throw badRequest(`The item ${id} has no ${formatNames()} asset.`)

    const stated = new ItemBands({ ...item, collection }, { assumeList: false }).all
    const assumed = new ItemBands({ ...item, collection }).all.filter(({ assumedCount }) => assumedCount)
    const [uniqueSource, uniqueBand] = [uniqueNames(), uniqueNames()]
    return keys.map((key) => {
      const inAsset = ({ asset }: ItemBand) => asset === key
      const bands = (stated.some(inAsset) ? stated : offered.all).filter(inAsset)
      const [first] = bands as [ItemBand]
      const { ref } = first
      if (!ref.href.startsWith('s3://') && !ref.alternates?.length) this.#hosts.check(ref.href)
      return {
        source: uniqueSource(toBandName(key)),
        from: ref,
        unlisted: isUnlisted(first),
        bands: tileBandsOf(bands, uniqueBand),
        assumedBands: tileBandsOf(assumed.filter(inAsset), uniqueNames()),
      }
    })
  }
}

const tileBandsOf = (bands: ItemBand[], unique: (name: string) => string): TileFileBand[] =>
  bands.map(({ asset, singleBand, name, commonName, aliases, index, nodata, scale, offset, unit }) => {
    const others = [singleBand && asset, ...aliases].filter(
      (alias) => typeof alias === 'string' && alias !== name,
    )
    return {
      ...{ commonName, index, nodata, scale, offset, unit },
      name: unique(toBandName(name)),
      aliases: others.length > 0 ? ([...new Set(others)] as string[]) : undefined,
    }
  })
