// Well-known binary, as ISO and PostGIS write it.
import type { Point } from '../geo/affine.js'
import type { Polygonal, Ring } from '../geo/geometry.js'
import { pointsOfArc } from './arc.js'
import { areaOf, checkVertexCount, damagedGeometry, MAX_NESTING } from './area.js'
import { WKB_MULTI_POLYGON, WKB_POLYGON } from './wkb.js'

const [POINT, LINE, ARCS, COMPOUND_CURVE, CURVE_POLYGON, TRIANGLE] = [1, 2, 8, 9, 10, 17]
/** MultiPoint, MultiLineString, GeometryCollection, MultiCurve, MultiSurface, PolyhedralSurface and TIN. */
const COLLECTIONS = [4, 5, WKB_MULTI_POLYGON, 7, 11, 12, 15, 16]
const HAS_SRID = 0x20000000

/** The polygons of a geometry of any type. Arcs become short lines. Heights and measures are dropped. */
export function decodeWkb(bytes: Uint8Array): Polygonal {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  const polygons: Ring[][] = []
  let at = 0
  let little = true
  let dimensions = 2
  let vertices = 0

  function integer(): number {
    at += 4
    return view.getUint32(at - 4, little)
  }
  function type(): number {
    little = view.getUint8(at++) === 1
    const code = integer()
    // ISO adds 1000 for Z and 2000 for M; PostGIS sets the top two bits.
    const extras = code >>> 30 || Math.floor((code & 0xffff) / 1000)
    dimensions = 2 + (extras & 1) + (extras >> 1)
    if (code & HAS_SRID) at += 4
    return (code & 0xffff) % 1000
  }
  function point(): Point {
    checkVertexCount(++vertices)
    const start = at
    at += 8 * dimensions
    return [view.getFloat64(start, little), view.getFloat64(start + 8, little)]
  }
  function many<T>(read: () => T): T[] {
    const items: T[] = []
    const count = integer()
    if (count > bytes.length) throw damagedGeometry()
    checkVertexCount(count)
    for (let left = count; left > 0; left--) items.push(read())
    return items
  }
  function simpleCurve(kind: number): Point[] {
    if (kind !== LINE && kind !== ARCS) throw damagedGeometry()
    const points = many(point)
    if (kind === LINE) return points
    const line = points.slice(0, 1)
    for (let i = 2; i < points.length; i += 2) {
      const arc = pointsOfArc(points[i - 2]!, points[i - 1]!, points[i]!)
      vertices += arc.length - 2
      checkVertexCount(vertices)
      line.push(...arc)
    }
    return line
  }
  const curve = (kind: number): Point[] =>
    kind === COMPOUND_CURVE ? many(() => simpleCurve(type())).flat() : simpleCurve(kind)

  function geometry(depth: number): void {
    const kind = type()
    if (depth > MAX_NESTING) throw damagedGeometry()
    if (kind === WKB_POLYGON || kind === TRIANGLE) polygons.push(many(() => many(point)))
    else if (kind === CURVE_POLYGON) polygons.push(many(() => curve(type())))
    else if (COLLECTIONS.includes(kind)) many(() => geometry(depth + 1))
    else if (kind === POINT) point()
    else curve(kind)
  }

  try {
    geometry(0)
  } catch (error) {
    throw error instanceof RangeError ? damagedGeometry() : error
  }
  return areaOf(polygons)
}
