import type { Crs } from '../geo/crs.js'

export interface Feature {
  id: number
  /** The user's own name for it. */
  identifier: string | undefined
  crs: Crs
  /** GeoJSON that is still to be validated. */
  geometry: unknown
  /** Under names in lower case. */
  properties: Record<string, unknown>
}

/** `key` is the feature's id in the file. An integer in a property `id` overrides it. */
export function featureOf(key: number, crs: Crs, geometry: unknown, fields: object): Feature {
  const properties = Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [name.toLowerCase(), value]),
  )
  const { id, identifier } = properties
  const name = identifier ?? (typeof id === 'string' ? id : undefined)
  // Spreadsheets and some exporters write numbers as text.
  const number = typeof id === 'string' && /^\d+$/.test(id) ? Number(id) : id
  return {
    id: Number.isSafeInteger(number) ? number : key,
    identifier: name === undefined || name === '' ? undefined : String(name),
    crs,
    geometry,
    properties,
  }
}
