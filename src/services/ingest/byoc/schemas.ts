// Clients send back what they were given, with nulls and read-only fields: both are ignored.
import { z } from 'zod'
import { parseTimestamp } from '../../../engine/cql2/index.js'
import { PageQuery } from '../../../platform/http/index.js'
import { BucketName, BucketPath, Name } from '../common.js'
import { CoverSchema } from '../geometry.js'
import { isBandName } from '../names.js'
import { TILE_STATUSES } from '../tables.js'
import { type ByocBand, bandLocation, MAX_BANDS } from './bands.js'

const MAX_TILES_PER_REQUEST = 1000
const MAX_PROPERTIES_BYTES = 64 * 1024

const Band = z.object({
  source: z
    .string()
    .regex(/^[^\p{Cc}\p{Cs}]{1,255}$/u, 'expected part of a file name')
    .nullish(),
  bandIndex: z.int().min(1).max(65_535).nullish(),
  bitDepth: z.literal([8, 16, 32, 64]).nullish(),
  sampleFormat: z.enum(['UINT', 'INT', 'FLOAT']).nullish(),
  noData: z.number().nullish(),
})

const Bands = z.record(z.string(), Band).transform((given, context) => {
  const bands = Object.entries(given).map(
    ([name, band]): ByocBand => ({
      name,
      source: band.source ?? name,
      bandIndex: band.bandIndex ?? 1,
      bitDepth: band.bitDepth ?? undefined,
      sampleFormat: band.sampleFormat ?? undefined,
      noData: band.noData ?? undefined,
    }),
  )
  if (bands.length > MAX_BANDS) context.addIssue(`a collection has at most ${MAX_BANDS} bands`)
  const places = new Set<string>()
  for (const band of bands) {
    if (!isBandName(band.name))
      context.addIssue(`"${band.name}" must be a JavaScript identifier, and not dataMask`)
    if (places.has(bandLocation(band))) context.addIssue(`${bandLocation(band)} has two names`)
    places.add(bandLocation(band))
  }
  return bands
})

export const CollectionBody = z
  .object({
    name: Name,
    s3Bucket: BucketName,
    noData: z.number().nullish(),
    additionalData: z.object({ bands: Bands.nullish() }).nullish(),
  })
  .transform(({ additionalData, ...fields }) => ({
    ...fields,
    bands: additionalData ? (additionalData.bands ?? []) : undefined,
  }))

/** A time without a zone is in UTC, and a date without a time means midnight. */
const SensingTime = z.string().transform((text, context) => {
  const time = [text, `${text}Z`, `${text}T00:00:00Z`].map(parseTimestamp).find(Boolean)
  if (!time) context.addIssue('expected a time such as 2024-01-31T12:00:00Z')
  return time ? new Date(time) : z.NEVER
})

/** JSON's escapes of NUL and of half a surrogate pair, neither of which PostgreSQL can search. */
const INVALID_ESCAPE = /(?<!\\)(\\\\)*\\u(0000|d[89a-f])/

const Properties = z
  .looseObject({ 'eo:cloud_cover': z.number().min(0).max(100).optional() })
  .refine(
    (all) => JSON.stringify(all).length <= MAX_PROPERTIES_BYTES,
    `at most ${MAX_PROPERTIES_BYTES} bytes`,
  )
  .refine((all) => !INVALID_ESCAPE.test(JSON.stringify(all)), 'text must be valid Unicode, without NUL')
  .refine(
    (all) => !Object.keys(all).some((name) => /^(swath:|proj:|datetime$)/.test(name)),
    'datetime, proj: and swath: properties come from the tile itself',
  )

const tileFields = {
  sensingTime: SensingTime.nullish(),
  coverGeometry: CoverSchema.nullish(),
  properties: Properties.nullish(),
}

export const TileBody = z
  .object({ path: BucketPath, ...tileFields })
  .transform(({ coverGeometry, ...tile }) => ({ ...tile, cover: coverGeometry }))

export const TilesBody = z.object({ tiles: z.array(TileBody).min(1).max(MAX_TILES_PER_REQUEST) })

/** An omitted cover geometry is reset to the extent of the files. */
export const TileUpdate = z
  .object({ path: BucketPath.nullish(), ...tileFields })
  .transform(({ path, coverGeometry, ...tile }) => ({
    ...tile,
    path: path ?? undefined,
    cover: coverGeometry ?? null,
  }))

export const TileQuery = PageQuery.extend({
  sort: z
    .enum(['created', 'created:asc', 'created:desc', 'path', 'path:asc', 'path:desc'])
    .default('created:asc'),
  path: z.string().optional(),
  // The hosted service's OpenAPI document has this parameter as JSON, so generated clients quote it.
  status: z.preprocess((text) => String(text).replaceAll('"', ''), z.enum(TILE_STATUSES)).optional(),
})

export type TileQuery = z.infer<typeof TileQuery>
