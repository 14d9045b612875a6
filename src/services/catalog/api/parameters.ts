import { z } from 'zod'
import { isBefore, parseTimestamp } from '../../../engine/cql2/index.js'
import { parseWithBigInts } from '../../../engine/exact-json.js'
import { messageOf } from '../../../errors.js'
import type { TimeRange } from '../search/conditions.js'
import type { Fields } from '../search/fields.js'
import type { Sort } from '../search/paging.js'
import { Bbox } from '../stac.js'

// Each parameter has one schema, which accepts both its query string form and its JSON form.

export const MAX_LIMIT = 1000
const MAX_LIST_LENGTH = 10_000
const MAX_SORTS = 8
const MAX_TERMS = 20
const MAX_OFFSET = 100_000

/** Clients send null, or an empty parameter, for what the user left out. */
const optional = <T>(schema: z.ZodType<T>, description: string) =>
  z
    .preprocess((value) => (value === null || value === '' ? undefined : value), schema.optional())
    .describe(description)

/** Reports an exception from `parse` as an error in the parameter. */
const reporting =
  <T>(parse: (text: string) => T) =>
  (given: string, context: z.RefinementCtx): T => {
    try {
      return parse(given)
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) })
      return z.NEVER
    }
  }

/** `fromText` reads the form that the value has in a URL. */
const textOr = <T>(schema: z.ZodType<T>, fromText: (text: string) => unknown) =>
  z.preprocess(
    (value, context) => (typeof value === 'string' ? reporting(fromText)(value, context) : value),
    schema,
  )

const split = (text: string) => text.split(',').map((part) => part.trim())
const toNumber = (text: string) => (text.trim() ? Number(text) : Number.NaN)
const unlessEmpty = <T>(list: T[]) => (list.length > 0 ? list : undefined)

export const list = (description: string, max = MAX_LIST_LENGTH) =>
  optional(textOr(z.array(z.string()).max(max), split).transform(unlessEmpty), description)

export const text = (description: string) => optional(z.string(), description)

function parseDatetime(given: string): TimeRange {
  // An unescaped plus sign arrives as a space.
  const parts = given.replace(/ (?=\d\d:\d\d(\/|$))/g, '+').split('/')
  const [from, to] = parts.map((part) => {
    const time = parseTimestamp(part)
    if (time || part === '..' || part === '') return time
    throw new Error(`expected a time such as 2024-01-31T12:00:00Z, found "${part.slice(0, 50)}"`)
  })
  if (parts.length > 2 || !(from || to))
    throw new Error('expected a time, or an interval with at most one open end')
  if (from && to && isBefore(to, from)) throw new Error('the interval ends before it starts')
  return { from, to: parts.length === 1 ? from : to }
}

const parseSorts = (given: string): Sort[] =>
  split(given).map((part) => ({
    field: part.replace(/^[+-]/, ''),
    direction: part.startsWith('-') ? 'desc' : 'asc',
  }))

function parseFields(given: string): Fields {
  const parts = split(given).filter(Boolean)
  const include = parts.filter((part) => !part.startsWith('-')).map((part) => part.replace(/^\+/, ''))
  const exclude = parts.filter((part) => part.startsWith('-')).map((part) => part.slice(1))
  return { include: unlessEmpty(include), exclude }
}

const Paths = z.array(z.string().max(500)).max(500).nullish()
const JsonObject = textOr(z.record(z.string(), z.unknown()), parseWithBigInts)
const Datetime = z.string().transform(reporting(parseDatetime))
const Sorts = z
  .array(z.object({ field: z.string().min(1), direction: z.enum(['asc', 'desc']).default('asc') }))
  .max(MAX_SORTS)
const Limit = z
  .union([z.number().min(1).multipleOf(1), z.bigint().min(1n)])
  .transform((limit) => Math.min(Number(limit), MAX_LIMIT))
const Token = textOr(z.union([z.int().min(0).max(MAX_OFFSET), z.string()]), (given) =>
  /^\d+$/.test(given) ? Number(given) : given,
)

export const CRITERIA = {
  ids: list('Ids to find'),
  bbox: optional(
    textOr(Bbox, (given) => split(given).map(toNumber)),
    'West, south, east, north in WGS84, or six numbers with heights',
  ),
  intersects: optional(JsonObject, 'A GeoJSON geometry in WGS84'),
  datetime: optional(Datetime, 'An RFC 3339 time, or START/END with ".." for an open end'),
  q: list('Words or phrases. At least one must be in the id, title, description or keywords', MAX_TERMS),
  query: optional(JsonObject, 'Conditions such as {"eo:cloud_cover": {"lt": 10}}'),
  filter: optional(
    z.union([z.string(), z.boolean(), z.record(z.string(), z.unknown())]),
    'CQL2, as text or JSON',
  ),
  'filter-lang': optional(z.enum(['cql2-text', 'cql2-json']), 'By default, detected from the filter'),
  'filter-crs': optional(z.string().regex(/CRS84h?$/, 'only CRS84 is supported'), 'Only CRS84'),
}

/** The standard requires the bbox in a body to be a list. */
export const BODY_BBOX = { bbox: optional(Bbox, CRITERIA.bbox.description ?? '') }

export const PAGING = {
  limit: optional(
    textOr(Limit, toNumber),
    `The size of a page; more than ${MAX_LIMIT} counts as ${MAX_LIMIT}`,
  ),
  sortby: optional(textOr(Sorts, parseSorts).transform(unlessEmpty), 'Such as -datetime,id'),
  fields: textOr(z.object({ include: Paths, exclude: Paths }), parseFields)
    .optional()
    .describe('Such as id,properties,-properties.gsd'),
  token: optional(Token, 'From the link to the next or previous page'),
  next: optional(Token, "Sentinel Hub's name for token"),
}

export const COLLECTIONS = { collections: list('Collection ids; by default all that the caller may see') }
