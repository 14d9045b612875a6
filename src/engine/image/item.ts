import type { Geometry } from 'geojson'
import type { UnitName } from './units.js'

/** Part of a STAC document, in which any field may be missing or of the wrong type. */
export type Fields = Record<string, unknown>

/** What rendering needs of a catalogued item. */
export interface Item {
  id: string
  /** Milliseconds since 1970. */
  time: number
  /** Its first and last millisecond. Absent if it is undated. */
  period?: [number, number] | undefined
  /** Changes whenever the item is written. */
  revision: string
  /** Changes whenever any item of its collection is written. */
  collectionVersion?: string
  /** In WGS84. */
  geometry: Geometry | null
  bbox?: number[] | undefined
  properties: Fields
  assets: Record<string, Fields>
  collection?: CollectionFields | undefined
}

/** What a collection says about the bands of its items. Its items share one copy. */
export interface CollectionFields {
  id: string
  /** The platform and constellation, if its summaries list only one. */
  platform: string
  /** The owner's, by band name. */
  overrides?: Record<string, BandOverride> | undefined
  itemAssets: Fields
  fields: Fields
  summaries: Fields
}

/** The key of the override that applies to every band. */
export const ALL_BANDS = '*'

export interface BandOverride {
  scale?: number | undefined
  offset?: number | undefined
  nodata?: number | 'nan' | 'inf' | '-inf' | 'none' | undefined
  unit?: UnitName | undefined
  commonName?: string | undefined
  aliases?: string[] | undefined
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
