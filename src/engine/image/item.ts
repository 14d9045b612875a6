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
  /** Changes whenever any item of its collection is written. */
  collectionVersion?: string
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

export const hasRole = (asset: Fields | undefined, pattern: RegExp): boolean =>
  Array.isArray(asset?.roles) && asset.roles.some((role) => pattern.test(role))

/** An asset that shows the data, as opposed to one that contains measurements. */
export const isPreview = (asset: Fields | undefined): boolean =>
  hasRole(asset, /^(visual|overview|thumbnail)$/)
