import { unreadable } from '../../errors.js'
import { sanitizeText } from '../../text.js'
import type { Crs } from '../geo/crs.js'
import type { Polygonal } from '../geo/geometry.js'

/** The columns that are read. All fit in the ten characters that a Shapefile allows. */
const COLUMNS = ['id', 'identifier', 'width', 'height', 'resolution'] as const
type Column = (typeof COLUMNS)[number]

/** In one file, including those outside a job's bounds. */
const MAX_FEATURES = 5_000_000

export interface Shape {
  area: Polygonal
  crs: Crs
}

/** A feature as its file holds it. */
export interface Row {
  /** Its primary key, or else its position from 1. */
  key: number | bigint
  layer?: string | undefined
  /** The id that GeoJSON and KML have beside the columns. */
  ownId?: unknown
  /** The identifier, if no column gives one. */
  label?: string | undefined
  columns: object
  /** Throws if this feature cannot be used. Other features are not affected. */
  shape(): Shape
}

/** A file that is open. Its rows may be read several times. */
export interface FeatureFile {
  rows(): Iterable<Row> | AsyncIterable<Row>
  close?(): Promise<void>
}

export interface Feature extends Pick<Row, 'shape'> {
  /** An integer, in digits because it may have any length. */
  id: string
  /** Present if the file does not state this very id. It is then used if another feature has the same one. */
  alternativeId: string | undefined
  identifier: string | undefined
  values: Partial<Record<Column, unknown>>
}

export function checkFeatureCount(count: number): void {
  if (count > MAX_FEATURES) throw unreadable(`It has more than the limit of ${MAX_FEATURES} features.`)
}

/** A feature of which nothing could be read. */
export const failedRow = (key: number, error: unknown): Row => ({
  key,
  columns: {},
  shape() {
    throw error
  },
})

export const isColumnRead = (name: string): boolean => COLUMNS.includes(normalized(name) as Column)

const normalized = (name: string) => name.trim().toLowerCase()

/** A column `id` outranks the feature's own id, which many programs fill with the row number. */
export function featureOf({ key, layer, ownId, label, columns, shape }: Row): Feature {
  const values: Feature['values'] = {}
  for (const [name, value] of Object.entries(columns)) {
    const column = normalized(name) as Column
    if (COLUMNS.includes(column) && (name === column || !(column in values))) values[column] = value
  }
  const stated = 'id' in values ? values.id : ownId
  const text = textOf(stated)
  const id = integerOf(stated) ?? integerOf(ownId) ?? String(key)
  const isName = typeof stated === 'string' || integerOf(stated) === undefined
  const ownName = integerOf(ownId) === undefined ? textOf(ownId) : undefined
  const columnName = isName && 'id' in values ? text : undefined
  return {
    id,
    alternativeId: text === id ? undefined : (text ?? `${textOf(layer) ?? 'feature'}-${id}`),
    identifier:
      textOf(values.identifier) ?? columnName ?? textOf(label) ?? (isName ? text : undefined) ?? ownName,
    values,
    shape,
  }
}

/** Spreadsheets and some exporters write integers as text, and with decimals. */
function integerOf(value: unknown): string | undefined {
  const digits = /^\s*(-?\d{1,255})(?:\.0*)?\s*$/.exec(textOf(value) ?? '')?.[1]
  return digits && String(BigInt(digits))
}

function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value.trim() === '' ? undefined : sanitizeText(value)
  if (Number.isInteger(value)) return String(BigInt(value as number))
  return typeof value === 'bigint' || typeof value === 'boolean' || Number.isFinite(value)
    ? String(value)
    : undefined
}

/** A number, which may have been saved as text. NaN for any other text. */
export const numberOf = (value: unknown): number =>
  typeof value === 'number' ||
  typeof value === 'bigint' ||
  /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i.test(textOf(value) ?? '')
    ? Number(value)
    : Number.NaN

/** Calls `compute` once. A layer's CRS may be unusable, which then fails each of its features. */
export function once<T>(compute: () => T): () => T {
  let outcome: { value: T } | { error: unknown } | undefined
  return () => {
    try {
      outcome ??= { value: compute() }
    } catch (error) {
      outcome = { error }
    }
    if ('error' in outcome) throw outcome.error
    return outcome.value
  }
}
