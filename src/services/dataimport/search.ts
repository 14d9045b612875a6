import type { Area } from '../../engine/geo/geometry.js'
import { overlapOf, squareKilometres } from '../../engine/geo/measure.js'
import { toWgs84 } from '../../engine/geo/reproject.js'
import { faultOfAoi } from '../../engine/tools/aoi.js'
import { badRequest, notFound } from '../../errors.js'
import type { Call } from '../../platform/http/index.js'
import { linksOf } from '../ingest/index.js'
import { regionOf } from '../process/index.js'
import type { Context } from './context.js'
import { refused } from './providers/client.js'
import type { Layer, Offer, Paging, Product, Provider, Purpose, Results } from './providers/provider.js'
import { rounded } from './quotas.js'
import type { Input, SearchPage } from './schemas.js'

const PAGE_SIZE = 100
const MAX_PAGES = 1000
const THUMBNAIL_SIDE = 512

/** A product, and the part of it that is wanted. */
export interface Match {
  productId: string
  product: Product
  area: Area
  sqkm: number
}

/** In WGS84. A geometry overrides a bbox. */
export function areaOf({ bounds }: Input): Area {
  const region = regionOf(bounds.geometry ? { ...bounds, bbox: undefined } : bounds)
  const area = toWgs84(region.area, region.crs)
  const fault = faultOfAoi(area)
  if (fault) throw badRequest(`The area of input.bounds ${fault}.`)
  return area
}

/** What a search finds, a page at a time. Products that only touch the area are left out. */
export async function* matchesOf(offer: Offer, wanted: Area, purpose: Purpose): AsyncGenerator<Match[]> {
  let cursor: unknown
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const { products, next } = await offer.search(wanted, purpose, { count: PAGE_SIZE, cursor })
    yield products.flatMap((product) => {
      // Some servers ignore the ids that they are asked for.
      const area =
        offer.ids?.includes(product.id) === false ? undefined : overlapOf(wanted, product.footprint)
      const sqkm = area ? rounded(squareKilometres(area)) : 0
      return area && sqkm > 0
        ? { productId: product.id, product, area, sqkm: Math.max(sqkm, offer.minSqkm) }
        : []
    })
    if (next === undefined) return
    cursor = next
  }
  throw badRequest(`The search has more than ${MAX_PAGES} pages. Narrow its area or time range.`)
}

/** The products of an order. */
export async function quote(offer: Offer, area: Area): Promise<Match[]> {
  const found = new Map<string, Match>()
  for await (const matches of matchesOf(offer, area, 'order')) {
    for (const match of matches) found.set(match.productId, match)
    if (found.size > offer.maxProducts) {
      throw badRequest(
        `More than ${offer.maxProducts} products match, the limit of an order. Narrow it, or subscribe.`,
      )
    }
  }
  const missing = offer.ids?.filter((id) => !found.has(id)) ?? []
  if (missing.length > 0)
    throw badRequest(`The provider offers nothing in the area for: ${missing.join(', ')}.`)
  if (found.size === 0) throw badRequest('No product matches the order.')
  return [...found.values()]
}

/** The layers of the first product that matches. Searching also shows at once whether the provider can be used. */
export async function sampleLayers(offer: Offer, area: Area): Promise<Layer[] | undefined> {
  for await (const [match] of matchesOf(offer, area, 'subscription')) {
    if (match) return offer.layers(match.product)
  }
  return offer.layers()
}

/** One page as the provider gave it. Its token is sealed, since a cursor names the URL that we call next. */
export async function searchPage(
  { keyring }: Context,
  call: Pick<Call, 'base' | 'search'> & { query: SearchPage; body: { provider: string } },
  path: string,
  search: (paging: Paging) => Promise<Results>,
) {
  const { count, viewtoken } = call.query
  const { provider } = call.body
  const token = viewtoken ? keyring.unseal<{ provider: string; cursor: unknown }>(viewtoken) : undefined
  if (viewtoken && token?.provider !== provider)
    throw badRequest('The viewtoken is not one that this search gave.')
  const { reply, next } = await search({ count, cursor: token?.cursor })
  const nextToken = next === undefined ? undefined : keyring.seal({ provider, cursor: next })
  return { ...reply, links: linksOf(call, path, { rows: [], nextToken }) }
}

/** Always a PNG of our own making, whatever the provider has. */
export async function thumbnailOf(provider: Provider<never>, dataset: string, id: string): Promise<Response> {
  const url = await provider.thumbnail(dataset, id)
  if (typeof url !== 'string') throw notFound(`${dataset} has no product ${id} with a thumbnail.`)
  const { client } = provider
  const picture = await client.bytesOf(await client.send(url))
  const { default: sharp } = await import('sharp')
  try {
    const scaled = sharp(picture).resize(THUMBNAIL_SIDE, THUMBNAIL_SIDE, {
      fit: 'inside',
      withoutEnlargement: true,
    })
    return new Response(await scaled.png().toBuffer(), { headers: { 'content-type': 'image/png' } })
  } catch {
    throw refused(`${client.name} sent a thumbnail that is not an image.`)
  }
}
