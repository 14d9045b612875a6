import type { Polygonal } from '../../engine/geo/geometry.js'
import { overlapOf, squareKilometres } from '../../engine/geo/measure.js'
import { toWgs84 } from '../../engine/geo/reproject.js'
import { validateAoi } from '../../engine/image/aoi.js'
import { badRequest, notFound } from '../../errors.js'
import { type Call, invalidViewtoken, linksOf } from '../../platform/http/index.js'
import { roundAmount } from '../../platform/jobs/index.js'
import { regionOf } from '../process/index.js'
import type { Input, SearchPage } from './api/schemas.js'
import type { Context } from './context.js'
import { rejected } from './providers/client.js'
import type {
  Paging,
  Product,
  ProductSource,
  Provider,
  Purpose,
  Results,
  TileFileSpec,
} from './providers/provider.js'

const PAGE_SIZE = 100
const MAX_PAGES = 1000
const THUMBNAIL_SIDE = 512

/** A product, and the part of it that is wanted. */
export interface Match {
  productId: string
  product: Product
  area: Polygonal
  sqkm: number
}

/** In WGS84. A geometry overrides a bbox. */
export function areaOf({ bounds }: Input): Polygonal {
  const region = regionOf(bounds.geometry ? { ...bounds, bbox: undefined } : bounds)
  const area = toWgs84(region.area, region.crs)
  const problem = validateAoi(area)
  if (problem) throw badRequest(`The area of input.bounds ${problem}.`)
  return area
}

/** Yields the matches of a search, one page at a time. Products that only touch the area are left out. */
export async function* searchMatches(
  productSource: ProductSource,
  wanted: Polygonal,
  purpose: Purpose,
): AsyncGenerator<Match[]> {
  let cursor: unknown
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const { products, next } = await productSource.search(wanted, purpose, { count: PAGE_SIZE, cursor })
    yield products.flatMap((product) => {
      // Some servers ignore the ids that they are asked for.
      const area =
        productSource.ids?.includes(product.id) === false ? undefined : overlapOf(wanted, product.footprint)
      const sqkm = area ? roundAmount(squareKilometres(area)) : 0
      return area && sqkm > 0
        ? { productId: product.id, product, area, sqkm: Math.max(sqkm, productSource.minSqkm) }
        : []
    })
    if (next === undefined) return
    cursor = next
  }
  throw badRequest(`The search has more than ${MAX_PAGES} pages. Narrow its area or time range.`)
}

/** The products of an order. */
export async function quote(productSource: ProductSource, area: Polygonal): Promise<Match[]> {
  const found = new Map<string, Match>()
  for await (const matches of searchMatches(productSource, area, 'order')) {
    for (const match of matches) found.set(match.productId, match)
    if (found.size > productSource.maxProducts) {
      throw badRequest(
        `More than ${productSource.maxProducts} products match, the limit of an order. Narrow it, or subscribe.`,
      )
    }
  }
  const missing = productSource.ids?.filter((id) => !found.has(id)) ?? []
  if (missing.length > 0)
    throw badRequest(`The provider offers nothing in the area for: ${missing.join(', ')}.`)
  if (found.size === 0) throw badRequest('No product matches the order.')
  return [...found.values()]
}

/** The layers of the first product that matches. Searching also shows at once whether the provider can be used. */
export async function sampleLayers(
  productSource: ProductSource,
  area: Polygonal,
): Promise<TileFileSpec[] | undefined> {
  for await (const [match] of searchMatches(productSource, area, 'subscription')) {
    if (match) return productSource.layers(match.product)
  }
  return productSource.layers()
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
  if (viewtoken && token?.provider !== provider) throw invalidViewtoken()
  const { response, next } = await search({ count, cursor: token?.cursor })
  const nextToken = next === undefined ? undefined : keyring.seal({ provider, cursor: next })
  return { ...response, links: linksOf(call, path, { rows: [], nextToken }) }
}

/** Always encoded again as PNG, whatever format the provider sends. */
export async function loadThumbnail(
  provider: Provider<never>,
  dataset: string,
  id: string,
): Promise<Response> {
  const url = await provider.thumbnail(dataset, id)
  if (typeof url !== 'string') throw notFound(`${dataset} has no product ${id} with a thumbnail.`)
  const { client } = provider
  const image = await client.readBytes(await client.send(url))
  const { default: sharp } = await import('sharp')
  try {
    const scaled = sharp(image).resize(THUMBNAIL_SIDE, THUMBNAIL_SIDE, {
      fit: 'inside',
      withoutEnlargement: true,
    })
    return new Response(await scaled.png().toBuffer(), { headers: { 'content-type': 'image/png' } })
  } catch {
    throw rejected(`${client.name} sent a thumbnail that is not an image.`)
  }
}
