// GeoJSON: a FeatureCollection, a list of features, a sequence of them, or a bare geometry.
import { badRequest, messageOf, unreadable } from '../../errors.js'
import { isJsonObject, type JsonObject, parseWithBigInts } from '../exact-json.js'
import type { Point } from '../geo/affine.js'
import { type Crs, parseCrs, WGS84 } from '../geo/crs.js'
import type { Ring } from '../geo/geometry.js'
import { type JsonRecord, RecordSplitter } from '../json-records.js'
import { areaOf, damagedGeometry, MAX_NESTING } from './area.js'
import {
  checkFeatureCount,
  type FeatureFile,
  failedRow,
  isColumnRead,
  numberOf,
  once,
  type Row,
} from './feature.js'

const MAX_FEATURE_BYTES = 32 * 2 ** 20
const CHUNK_BYTES = 2 ** 20
/** The splitter empties the list of features. */
const CONTAINER = /^\s*\[\s*\]\s*$|"features"\s*:\s*\[\s*\]/
/** Python writes NaN, some programs leave a tab in a string unescaped, and people a last comma. GDAL reads all three. */
const REPAIRABLE = /"[^"\\]*(?:\\.[^"\\]*)*"?|\bNaN\b|-?\bInfinity\b|,(?=\s*[}\]])/g

/** The features of one FeatureCollection, or of a sequence. Each is parsed alone, so it also fails alone. */
interface Group {
  records: JsonRecord[]
  crs: () => Crs
}

export function readGeoJson(text: string): FeatureFile {
  const groups = groupsOf(text)
  return {
    *rows() {
      let key = 0
      for (const { records, crs } of groups) for (const record of records) yield rowOf(record, ++key, crs)
    },
  }
}

/** In a sequence, each line is a value, so a damaged line does not affect the next. */
function isSequence(text: string): boolean {
  const [first = '', second = ''] = text
    .replaceAll('\x1e', '')
    .trimStart()
    .split(/\s*[\r\n]\s*/, 2)
  return first.startsWith('{') && first.length > 1 && second.startsWith('{') && !/"features"|\[$/.test(first)
}

function* recordsOf(text: string): Generator<JsonRecord> {
  const splitter = new RecordSplitter({
    oneALine: isSequence(text.slice(0, CHUNK_BYTES)),
    maxBytes: MAX_FEATURE_BYTES,
  })
  const bytes = Buffer.from(text)
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
    yield* splitter.push(bytes.subarray(at, at + CHUNK_BYTES))
  yield* splitter.end()
}

/** A collection comes after its features, and may name their CRS anywhere. */
function groupsOf(text: string): Group[] {
  const groups: Group[] = []
  const sequence: Group = { records: [], crs: () => WGS84 }
  let members: JsonRecord[] = []
  let count = 0
  for (const record of recordsOf(text)) {
    checkFeatureCount(count++)
    if (record.inList) members.push(record)
    else if (members.length === 0 && !('text' in record && CONTAINER.test(record.text)))
      sequence.records.push(record)
    else {
      const { crs, spatialReference } = Object(parse(record))
      if (spatialReference) throw unreadable("It is Esri's JSON. Export it as GeoJSON.")
      groups.push({ records: members, crs: once(() => crsOf(crs)) })
      members = []
    }
  }
  const [stray] = sequence.records
  // A bracket too many ends a collection early, and the rest of it is no feature.
  if (stray && groups.length > 0) throw unreadable(`It is not valid JSON near line ${stray.line}.`)
  if (members.length > 0)
    throw unreadable(`It is not valid JSON: the feature in line ${members.at(-1)!.line} does not end.`)
  if (stray && !sequence.records.some(isGeoJson)) {
    parse(stray)
    throw unreadable('It is JSON, but not GeoJSON.')
  }
  return stray ? [sequence] : groups
}

function isGeoJson(record: JsonRecord): boolean {
  try {
    const value = Object(parse(record))
    return ['geometry', 'coordinates', 'geometries'].some((member) => member in value)
  } catch {
    return false
  }
}

function parse(record: JsonRecord, read: (text: string) => unknown = JSON.parse): unknown {
  try {
    if ('error' in record) throw new Error(record.error)
    try {
      return read(record.text)
    } catch {
      return read(record.text.replace(REPAIRABLE, repaired))
    }
  } catch (error) {
    throw unreadable(`The JSON that starts in line ${record.line} is not valid: ${messageOf(error)}`)
  }
}

function repaired(token: string): string {
  if (token[0] !== '"') return token === ',' ? '' : 'null'
  return token.replace(/\p{Cc}/gu, (character) => JSON.stringify(character).slice(1, -1))
}

const isRounded = (value: unknown) => Number.isInteger(value) && !Number.isSafeInteger(value)

const hasRoundedId = ({ id, properties }: JsonObject) =>
  isRounded(id) ||
  Object.entries(Object(properties)).some(([name, value]) => isRounded(value) && isColumnRead(name))

function rowOf(record: JsonRecord, key: number, inherited: () => Crs): Row {
  let feature: JsonObject
  try {
    feature = Object(parse(record))
    if (hasRoundedId(feature)) feature = Object(parse(record, parseWithBigInts))
  } catch (error) {
    return failedRow(key, error)
  }
  const { id, properties, geometry = feature } = feature
  const crs = Object(geometry).crs ?? feature.crs
  return {
    key,
    ownId: id,
    columns: isJsonObject(properties) ? properties : {},
    shape: () => ({ area: areaOf(polygonsIn(geometry, 0)), crs: crs ? crsOf(crs) : inherited() }),
  }
}

/** GeoJSON of 2008 may name its CRS, and GDAL still writes it so. Earlier drafts gave a code. */
function crsOf(member: unknown): Crs {
  if (member == null) return WGS84
  const { name, code, urn, href } = Object(Object(member).properties)
  const linked = /epsg\/(?:0\/)?(\d+)/i.exec(typeof href === 'string' ? href : '')?.[1]
  const epsg = numberOf(code ?? linked)
  const definition = [member, name, urn, epsg && `EPSG:${epsg}`].find((one) => typeof one === 'string')
  if (!definition) throw badRequest('The member "crs" does not name a CRS.')
  return parseCrs(definition.replace(/^.*\/epsg\.xml#/, 'EPSG:'))
}

function listOf(value: unknown): unknown[] {
  if (!Array.isArray(value)) throw damagedGeometry()
  return value
}

function pointOf(position: unknown): Point {
  const [x, y] = listOf(position)
  return [numberOf(x), numberOf(y)]
}

const ringsOf = (polygon: unknown): Ring[] => listOf(polygon).map((ring) => listOf(ring).map(pointOf))

function polygonsIn(geometry: unknown, depth: number): Ring[][] {
  const { type, coordinates, geometries } = Object(geometry)
  if (depth > MAX_NESTING) throw damagedGeometry()
  const kind = typeof type === 'string' && type.trim().toLowerCase()
  if (kind === 'polygon') return [ringsOf(coordinates)]
  if (kind === 'multipolygon') return listOf(coordinates).map(ringsOf)
  return kind === 'geometrycollection'
    ? listOf(geometries).flatMap((part) => polygonsIn(part, depth + 1))
    : []
}
