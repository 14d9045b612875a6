import { z } from 'zod'
import type { JsonObject } from '../../../engine/exact-json.js'
import { unwrapArea } from '../../../engine/geo/antimeridian.js'
import { WGS84 } from '../../../engine/geo/crs.js'
import { areaSchema, type Polygonal } from '../../../engine/geo/geometry.js'
import { toWgs84 } from '../../../engine/geo/reproject.js'
import { sanitizeText } from '../../../text.js'
import { isBandField, type StacRequest, searchItems } from '../../catalog/index.js'
import { Id } from '../api/schemas.js'
import type { ProviderClient } from './client.js'
import type { Product, TileFileBand } from './provider.js'

const Fields = z.record(z.string(), z.unknown())

export const Feature = z.looseObject({ properties: Fields.nullish() })
export const FeatureCollection = z.looseObject({ features: z.array(Feature) })
export type Feature = z.infer<typeof Feature>

function splitAtAntimeridian(area: Polygonal): Polygonal {
  const whole = unwrapArea(area, 360)
  return whole === area ? area : toWgs84(whole, WGS84)
}

const Essentials = z.object({
  id: Id,
  time: z
    .string()
    .refine((text) => !Number.isNaN(Date.parse(text)))
    .transform((text) => new Date(text).toISOString()),
  footprint: areaSchema.transform(splitAtAntimeridian),
})

/** Properties that describe the provider's files or record, and would be wrong for our copy. */
const NOT_CARRIED = /^(swath:|proj:|storage:|file:|(start_|end_)?datetime$|created$|updated$|expires$)/

const isPlain = (value: unknown): boolean =>
  typeof value === 'string' ? value === sanitizeText(value) : ['number', 'boolean'].includes(typeof value)

/** Returns one product, or none if the feature lacks the id, time or geometry that a tile needs. */
export function productOf(
  { geometry }: Feature,
  given: { id: unknown; time: unknown } & Pick<Product, 'properties' | 'assets'>,
): Product[] {
  const { id, time, properties, assets } = given
  const { data } = Essentials.safeParse({ id, time, footprint: geometry })
  const carried = Object.entries(properties).filter(
    ([name, value]) => !NOT_CARRIED.test(name) && !isBandField(name) && [name, value].flat().every(isPlain),
  )
  const bandProperties = Object.fromEntries(Object.entries(properties).filter(([name]) => isBandField(name)))
  return data ? [{ ...data, properties: Object.fromEntries(carried), bandProperties, assets }] : []
}

/** One page of a search in a STAC API. */
export const searchCatalog = (client: ProviderClient, first: StacRequest, cursor: unknown) =>
  searchItems((href, body) => client.json(href, FeatureCollection, body), first, cursor)

export function assetsOf({ assets }: Feature): Record<string, JsonObject & { href: string }> {
  const entries = Object.entries(Object(assets)).filter(([, asset]) => typeof Object(asset).href === 'string')
  return Object.fromEntries(entries) as ReturnType<typeof assetsOf>
}

/** Bands in file order, each as `name commonName ...aliases`, with - for no common name. Zero is the no-data value. */
export const spectralBands = (...lines: string[]): TileFileBand[] =>
  lines.map((line, index) => {
    const [name = '', common, ...aliases] = line.split(' ')
    const commonName = common === '-' ? undefined : common
    return { name, commonName, aliases: aliases.length > 0 ? aliases : undefined, index, nodata: 0 }
  })
