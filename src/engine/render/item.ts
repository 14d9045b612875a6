import type { Geometry } from 'geojson'

/** Part of a STAC document, in which any field may be missing or of the wrong type. */
export type Fields = Record<string, unknown>

/** What rendering needs of a catalogued item. */
export interface Item {
  id: string
  /** Milliseconds since 1970. */
  time: number
  /** Changes whenever the item is written. */
  revision: string
  /** In WGS84. */
  geometry: Geometry | null
  bbox?: number[] | undefined
  properties: Fields
  assets: Record<string, Fields>
}

export const numberOf = (value: unknown): number | undefined =>
  typeof value === 'number' && !Number.isNaN(value) ? value : undefined

export const textOf = (value: unknown): string | undefined =>
  typeof value === 'string' && value !== '' ? value : undefined
