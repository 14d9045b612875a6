import { z } from 'zod'
import type { JsonObject } from '../../../engine/exact-json.js'
import { areaSchema } from '../../../engine/geo/geometry.js'
import { storable } from '../../ingest/index.js'
import { Id } from '../schemas.js'
import type { LayerBand, Product } from './provider.js'

const Fields = z.record(z.string(), z.unknown())

export const Feature = z.looseObject({ properties: Fields.nullish() })
export const FeatureCollection = z.looseObject({ features: z.array(Feature) })
export type Feature = z.infer<typeof Feature>

const Essentials = z.object({
  id: Id,
  time: z
    .string()
    .refine((text) => !Number.isNaN(Date.parse(text)))
    .transform((text) => new Date(text).toISOString()),
  footprint: areaSchema,
})

/** What describes the provider's files or record, and would be untrue of ours. */
const NOT_CARRIED = /^(swath:|proj:|storage:|file:|(start_|end_)?datetime$|created$|updated$|expires$|bands$)/

const isPlain = (value: unknown): boolean =>
  typeof value === 'string' ? value === storable(value) : ['number', 'boolean'].includes(typeof value)

/** One product, or none for a feature without an id, a time or an outline, which could not become a tile. */
export function productOf(
  { geometry }: Feature,
  {
    id,
    time,
    properties,
    assets,
  }: { id: unknown; time: unknown; properties: JsonObject } & Pick<Product, 'assets'>,
): Product[] {
  const { data } = Essentials.safeParse({ id, time, footprint: geometry })
  const carried = Object.entries(properties).filter(
    ([name, value]) => !NOT_CARRIED.test(name) && [name, value].flat().every(isPlain),
  )
  return data ? [{ ...data, properties: Object.fromEntries(carried), assets }] : []
}

/** Bands of imagery in the order of their file, each as `name commonName ...aliases`, with - for none. Zero is no data. */
export const spectralBands = (...lines: string[]): LayerBand[] =>
  lines.map((line, index) => {
    const [name = '', common, ...aliases] = line.split(' ')
    const commonName = common === '-' ? undefined : common
    return { name, commonName, aliases: aliases.length > 0 ? aliases : undefined, index, nodata: 0 }
  })
