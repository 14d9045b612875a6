// GeoPackage's geometries: a short header, then well-known binary.
import type { Polygonal } from '../geo/geometry.js'
import { damagedGeometry, noPolygon } from './area.js'
import { encodeWkb } from './wkb.js'
import { decodeWkb } from './wkb-reader.js'

const MAGIC = 0x4750
const ENVELOPE_BYTES = [0, 32, 48, 48, 64]

export function decodeArea(blob: unknown): Polygonal {
  if (!(blob instanceof Uint8Array)) throw noPolygon()
  const envelopeBytes = ENVELOPE_BYTES[((blob[3] ?? 0) >> 1) & 7]
  if (blob.length < 8 || ((blob[0]! << 8) | blob[1]!) !== MAGIC || envelopeBytes === undefined)
    throw damagedGeometry()
  return decodeWkb(blob.subarray(8 + envelopeBytes))
}

export function encodeArea(area: Polygonal, srsId: number): Uint8Array {
  const header = Buffer.alloc(8)
  header.writeUInt16BE(MAGIC)
  // Little-endian, with no envelope.
  header.writeInt32LE(srsId, header.writeUInt8(1, 3))
  return Buffer.concat([header, encodeWkb(area)])
}
