import { type Polygonal, polygonsOf, vertexCount } from '../geo/geometry.js'

export const [WKB_POLYGON, WKB_MULTI_POLYGON] = [3, 6]

/** Little-endian well-known binary. */
export function encodeWkb(area: Polygonal): Buffer {
  const polygons = polygonsOf(area)
  const multi = area.type === 'MultiPolygon'
  const headerBytes = polygons.reduce((sum, rings) => sum + 9 + 4 * rings.length, multi ? 9 : 0)
  const wkb = Buffer.allocUnsafe(headerBytes + 16 * vertexCount(area))
  let at = 0
  const begin = (type: number, count: number) => {
    at = wkb.writeUInt32LE(count, wkb.writeUInt32LE(type, wkb.writeUInt8(1, at)))
  }
  if (multi) begin(WKB_MULTI_POLYGON, polygons.length)
  for (const rings of polygons) {
    begin(WKB_POLYGON, rings.length)
    for (const ring of rings) {
      at = wkb.writeUInt32LE(ring.length, at)
      for (const [x, y] of ring) at = wkb.writeDoubleLE(y, wkb.writeDoubleLE(x, at))
    }
  }
  return wkb
}
