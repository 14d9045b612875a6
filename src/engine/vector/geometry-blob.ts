// GeoPackage's geometries: a short header, then well-known binary.
import type { Point } from '../geo/affine.js'
import type { Polygonal, Ring } from '../geo/geometry.js'
import { encodeWkb, WKB_MULTI_POLYGON, WKB_POLYGON } from './wkb.js'

const MAGIC = 0x4750
const ENVELOPE_BYTES = [0, 32, 48, 48, 64]

/** Undefined unless the geometry is a valid polygon or multipolygon. Heights and measures are dropped. */
export function decodeArea(blob: Uint8Array): Polygonal | undefined {
  const view = new DataView(blob.buffer, blob.byteOffset, blob.length)
  let at = 0
  let little = true
  let dimensions = 2

  function integer(): number {
    at += 4
    return view.getUint32(at - 4, little)
  }
  function type(): number {
    little = view.getUint8(at++) === 1
    const code = integer()
    // ISO adds 1000 for Z and 2000 for M; older writers set the top two bits.
    const extras = code >>> 30 || Math.floor(code / 1000)
    dimensions = 2 + (extras & 1) + (extras >> 1)
    return (code & 0xffff) % 1000
  }
  function point(): Point {
    const start = at
    at += 8 * dimensions
    return [view.getFloat64(start, little), view.getFloat64(start + 8, little)]
  }
  function many<T>(read: () => T): T[] {
    const items: T[] = []
    for (let left = integer(); left > 0; left--) items.push(read())
    return items
  }
  const rings = (): Ring[] => many(() => many(point))

  try {
    if (view.getUint16(0) !== MAGIC) return undefined
    at = 8 + (ENVELOPE_BYTES[(view.getUint8(3) >> 1) & 7] ?? blob.length)
    const kind = type()
    if (kind === WKB_POLYGON) return { type: 'Polygon', coordinates: rings() }
    if (kind !== WKB_MULTI_POLYGON) return undefined
    return { type: 'MultiPolygon', coordinates: many(() => (type() === WKB_POLYGON ? rings() : [])) }
  } catch (error) {
    if (error instanceof RangeError) return undefined
    throw error
  }
}

export function encodeArea(area: Polygonal, srsId: number): Uint8Array {
  const header = Buffer.alloc(8)
  header.writeUInt16BE(MAGIC)
  // Little-endian, with no envelope.
  header.writeInt32LE(srsId, header.writeUInt8(1, 3))
  return Buffer.concat([header, encodeWkb(area)])
}
