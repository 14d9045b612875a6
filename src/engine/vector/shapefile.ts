// ESRI's Shapefile.
import { badRequest, unreadable } from '../../errors.js'
import { decodeText } from '../../text.js'
import type { Point } from '../geo/affine.js'
import { parseCrs } from '../geo/crs.js'
import { bboxOfPoints, type Polygonal, type Ring, signedArea } from '../geo/geometry.js'
import { areaOf, checkVertexCount, damagedGeometry, noPolygon } from './area.js'
import { readDbf } from './dbf.js'
import { type FeatureFile, once } from './feature.js'

export const SHAPEFILE_COMPANIONS = ['shx', 'dbf', 'prj', 'cpg'] as const
export type ShapefileCompanions = Partial<Record<(typeof SHAPEFILE_COMPANIONS)[number], Buffer | undefined>>

const [MAGIC, HEADER_BYTES, RECORD_HEADER_BYTES] = [9994, 100, 8]
/** Polygon, PolygonZ and PolygonM. */
const POLYGON_TYPES = [5, 15, 25]

export const isShapefile = (head: Buffer): boolean =>
  head.length >= HEADER_BYTES && head.readInt32BE(0) === MAGIC

export function readShapefile(shp: Buffer, { shx, dbf, prj, cpg }: ShapefileCompanions): FeatureFile {
  // Without the table, row numbers would silently take the place of the ids.
  if (!dbf) throw unreadable('The Shapefile has no .dbf file.')
  const table = readDbf(dbf, cpg && decodeText(cpg))
  const offsets = shx ? indexedOffsets(shx) : scannedOffsets(shp)
  if (offsets.length !== table.length) {
    throw unreadable(
      `The Shapefile has ${offsets.length} shapes, but its .dbf file has ${table.length} rows.`,
    )
  }
  const crs = once(() => {
    if (!prj?.length) throw badRequest('The Shapefile has no .prj file, so its CRS is unknown.')
    return parseCrs(decodeText(prj))
  })
  return {
    *rows() {
      for (const [index, offset] of offsets.entries()) {
        const columns = table.row(index)
        const shape = () => ({ area: areaIn(shp.subarray(offset + RECORD_HEADER_BYTES)), crs: crs() })
        if (columns) yield { key: index + 1, columns, shape }
      }
    },
  }
}

/** An edited file has its shapes out of order, and only the index tells which row each belongs to. */
function indexedOffsets(shx: Buffer): Uint32Array {
  const length = Math.max(0, (shx.length - HEADER_BYTES) >> 3)
  return new Uint32Array(length).map((_, i) => 2 * shx.readUInt32BE(HEADER_BYTES + 8 * i))
}

function scannedOffsets(shp: Buffer): number[] {
  const offsets: number[] = []
  for (let at = HEADER_BYTES; at + RECORD_HEADER_BYTES <= shp.length; ) {
    if (shp.readUInt32BE(at) !== offsets.push(at)) throw unreadable('The Shapefile needs its .shx file.')
    at += RECORD_HEADER_BYTES + 2 * shp.readUInt32BE(at + 4)
  }
  return offsets
}

/** A record has its type, a box, the counts of rings and points, the start of each ring, and the points. */
function areaIn(record: Buffer): Polygonal {
  if (record.length >= 4 && !POLYGON_TYPES.includes(record.readInt32LE(0))) throw noPolygon()
  if (record.length < 44) throw damagedGeometry()
  const [ringCount, pointCount] = [record.readUInt32LE(36), record.readUInt32LE(40)]
  const first = 44 + 4 * ringCount
  if (ringCount > pointCount || first + 16 * pointCount > record.length) throw damagedGeometry()
  checkVertexCount(pointCount)
  const points = Array.from(
    { length: pointCount },
    (_, i): Point => [record.readDoubleLE(first + 16 * i), record.readDoubleLE(first + 16 * i + 8)],
  )
  const starts = Array.from({ length: ringCount }, (_, i) => record.readUInt32LE(44 + 4 * i))
  if (starts.some((start, i) => start < (starts[i - 1] ?? 0))) throw damagedGeometry()
  const rings = starts.map((start, i) => points.slice(start, starts[i + 1]))
  return areaOf(polygonsOfRings(rings.filter((ring) => ring.length > 0)))
}

/**
 * Rings come in any order, and holes run against outer rings. Some programs reverse both, so the largest ring tells
 * the direction. A hole belongs to the smallest outer ring around it, and without one it is an outer ring.
 */
function polygonsOfRings(rings: Ring[]): Ring[][] {
  const sized = rings.map((ring) => ({
    ring,
    size: signedArea(ring),
    box: bboxOfPoints(ring),
    holes: [] as Ring[],
  }))
  const ascending = sized.toSorted((a, b) => Math.abs(a.size) - Math.abs(b.size))
  const isOuter = ({ size }: { size: number }) => size * ascending.at(-1)!.size >= 0
  const outers = ascending.filter(isOuter)
  const parts = sized.filter((part) => {
    if (isOuter(part)) return true
    const [west, south, east, north] = part.box
    const around = outers.find(
      ({ ring, box }) =>
        box[0] <= west && box[1] <= south && box[2] >= east && box[3] >= north && surrounds(ring, part.ring),
    )
    around?.holes.push(part.ring)
    return !around
  })
  return parts.map(({ ring, holes }) => [ring, ...holes])
}

/** A hole may touch its outer ring at a vertex, so the middle of an edge is tested. */
function surrounds(outer: Ring, [a, b]: Ring): boolean {
  const [x, y] = [(a![0] + b![0]) / 2, (a![1] + b![1]) / 2]
  let inside = false
  for (let i = 1; i < outer.length; i++) {
    const [from, to] = [outer[i - 1]!, outer[i]!]
    if (from[1] > y !== to[1] > y && x < from[0] + ((y - from[1]) * (to[0] - from[0])) / (to[1] - from[1]))
      inside = !inside
  }
  return inside
}
