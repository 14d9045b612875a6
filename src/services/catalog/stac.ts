import type { Geometry } from 'geojson'
import { z } from 'zod'
import { parseTimestamp } from '../../engine/cql2/index.js'

export const STAC_VERSION = '1.1.0'
export const MAX_ID_LENGTH = 512
/** The limit for one item or collection in a file: the request body limit, minus room for the envelope. */
export const MAX_RECORD_BYTES = 8_000_000

export interface Link {
  rel: string
  href: string
  [field: string]: unknown
}

export interface Asset {
  /** `s3://BUCKET/key` for a file in a declared bucket. */
  href: string
  type?: string
  roles?: string[]
  [field: string]: unknown
}

export interface StacItem {
  type: 'Feature'
  id: string
  collection?: string
  geometry: Geometry | null
  bbox?: number[]
  properties: {
    datetime: string | null
    start_datetime?: string
    end_datetime?: string
    'eo:cloud_cover'?: unknown
    /** The item has no date of its own, and matches every time range in processing. */
    'swath:undated'?: boolean
    [field: string]: unknown
  }
  assets: Record<string, Asset>
  links?: Link[]
  [field: string]: unknown
}

export interface Extent {
  spatial: { bbox: number[][] }
  temporal: { interval: (string | null)[][] }
}

/** Required STAC fields that a collection omits get a default value. */
export interface StacCollection {
  id: string
  title?: string
  description?: string
  extent?: Extent
  assets?: Record<string, Asset>
  links?: Link[]
  [field: string]: unknown
}

const Id = z
  .string()
  .min(1)
  .max(MAX_ID_LENGTH)
  .refine((id) => !/^\.\.?$|\p{Cc}/u.test(id), 'an id cannot be "." or "..", or contain a control character')

/** Some real catalogs omit the time zone, and mean UTC. */
export const parseItemTime = (text: string): string | undefined =>
  parseTimestamp(text) ?? parseTimestamp(`${text}Z`)

const Time = z.string().refine(parseItemTime, 'expected a time such as 2024-01-31T12:00:00Z')
export const Bbox = z
  .array(z.number())
  .refine(({ length }) => length === 4 || length === 6, 'expected four or six numbers')
// A number that `parseExact` preserved is a string that starts with NUL.
const Text = z.string().refine((text) => !text.startsWith('\0'), 'expected string, received number')
const Links = z.array(z.object({ rel: Text, href: Text }))
const Assets = z.record(z.string(), z.object({ href: Text }))

// These schemas check only what the catalog relies on. Extensions and unknown fields are not validated.
export const ItemSchema = z.compile(
  z.object({
    type: z.literal('Feature'),
    id: Id,
    collection: z.string().nullish(),
    geometry: z.looseObject({ type: z.string() }).nullable(),
    bbox: Bbox.nullish(),
    properties: z.object({
      datetime: Time.nullish(),
      start_datetime: Time.nullish(),
      end_datetime: Time.nullish(),
      'swath:undated': z.unknown().optional(),
    }),
    assets: Assets.optional(),
    links: Links.optional(),
  }),
)

export const CollectionSchema = z.looseObject({
  type: z.literal('Collection').optional(),
  id: Id.refine(
    (id) => !id.includes(','),
    'a collection id cannot contain a comma, because commas separate ids in a search',
  ),
  title: z.string().nullish(),
  description: z.string().optional(),
  extent: z
    .looseObject({
      spatial: z.looseObject({ bbox: z.array(Bbox).min(1) }),
      temporal: z.looseObject({ interval: z.array(z.array(Time.nullable()).length(2)).min(1) }),
    })
    .optional(),
  assets: Assets.optional(),
  links: Links.optional(),
})
