import { createRequire } from 'node:module'
import proj4 from 'proj4'
import { badRequest } from '../../errors.js'
import type { Point } from './affine.js'

/** `EPSG:<code>`, or a PROJ string or WKT where there is no code. Coordinates are always x, y. */
export type Crs = string

/** Gives NaN for a point that the other CRS cannot show. */
export type Projection = (x: number, y: number) => Point

export const WGS84: Crs = 'EPSG:4326'

const EPSG: ReadonlyMap<string, string> = new Map(createRequire(import.meta.url)('proj4js-definitions'))

/** Reads the URL, URN and short forms of an EPSG code, and CRS84. */
export function parseCrs(name: string): Crs {
  if (/(^|[:/])CRS:?84$/i.test(name)) return WGS84
  const code = /(?:^|[:/])EPSG(?:[:/][\d.]*)?[:/](\d+)$/i.exec(name)?.[1]
  if (!code || !EPSG.has(`EPSG:${code}`)) {
    throw badRequest(`Unknown CRS "${name}". Name one like http://www.opengis.net/def/crs/EPSG/0/32633.`)
  }
  return `EPSG:${code}`
}

export function epsgOf(crs: Crs): number | undefined {
  return crs.startsWith('EPSG:') ? Number(crs.slice(5)) : undefined
}

const definitionOf = (crs: Crs): string => EPSG.get(crs) ?? crs

export function isGeographic(crs: Crs): boolean {
  return /\+proj=(longlat|latlong)|^GEOG(CS|CRS)/.test(definitionOf(crs))
}

export function projection(from: Crs, to: Crs): Projection {
  if (from === to) return (x, y) => [x, y]
  const converter = proj4(definitionOf(from), definitionOf(to))
  return (x, y) => {
    try {
      const point = converter.forward<Point>([x, y])
      return Number.isFinite(point[0] + point[1]) ? point : [Number.NaN, Number.NaN]
    } catch {
      return [Number.NaN, Number.NaN]
    }
  }
}
