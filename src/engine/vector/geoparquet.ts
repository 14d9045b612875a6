// GeoParquet 1, and Parquet's own geometry types.
import { type FileMetaData, parquetMetadata, parquetSchema, type SchemaElement } from 'hyparquet'
import { DEFAULT_PARSERS } from 'hyparquet/src/convert.js'
import { badRequest, messageOf, SwathError, unreadable } from '../../errors.js'
import type { Point } from '../geo/affine.js'
import { type Crs, parseCrs, WGS84 } from '../geo/crs.js'
import type { Polygonal } from '../geo/geometry.js'
import { areaOf, noPolygon } from './area.js'
import { checkFeatureCount, type FeatureFile, isColumnRead, once } from './feature.js'
import { parquetRows } from './parquet-rows.js'
import { decodeWkb } from './wkb-reader.js'

interface GeometryColumn {
  name: string
  /** WKB, or one of GeoArrow's. */
  encoding: string
  /** PROJJSON or text. Absent means WGS 84, and null means unknown. */
  crs: unknown
}

const asBytes = (bytes: Uint8Array) => bytes
/** Geometries are decoded later, so that a damaged one fails alone. */
const parsers = { ...DEFAULT_PARSERS, geometryFromBytes: asBytes, geographyFromBytes: asBytes }

export function readGeoParquet(bytes: Uint8Array): FeatureFile {
  return {
    async *rows() {
      try {
        yield* rowsOf(bytes)
      } catch (error) {
        throw error instanceof SwathError
          ? error
          : unreadable(`It is a damaged Parquet file: ${messageOf(error)}`)
      }
    },
  }
}

async function* rowsOf(bytes: Uint8Array) {
  const metadata = parquetMetadata(new Uint8Array(bytes).buffer, { parsers })
  checkFeatureCount(Number(metadata.num_rows))
  const fields = parquetSchema(metadata).children.map(({ element }) => element)
  const geometry = geometryColumnOf(metadata, fields)
  const crs = once(() => crsOf(geometry.crs))
  const decimals = fields.filter((field) => isColumnRead(field.name) && isWholeDecimal(field))
  // hyparquet would round these to doubles. As geometries, they are left as stored.
  for (const field of [...decimals, ...fields.filter(({ name, type }) => name === geometry.name && type)]) {
    Object.assign(field, { converted_type: undefined, logical_type: { type: 'GEOMETRY' } })
  }
  const indexAt = rangeIndexOf(metadata)
  const read = async (offset: number, length: number) => bytes.subarray(offset, offset + length)
  let key = 0
  for await (const row of parquetRows(
    read,
    metadata,
    parsers,
    (name) => name === geometry.name || isColumnRead(name),
  )) {
    const { [geometry.name]: value, ...columns } = row
    for (const { name } of decimals) columns[name] = integerOf(columns[name])
    const shape = () => ({ area: areaIn(value, geometry.encoding), crs: crs() })
    yield { key: key + 1, columns: { ...indexAt(key++), ...columns }, shape }
  }
}

const isWholeDecimal = ({ converted_type, scale }: SchemaElement) => converted_type === 'DECIMAL' && !scale

const integerOf = (stored: unknown) =>
  stored instanceof Uint8Array
    ? BigInt.asIntN(8 * stored.length, BigInt(`0x0${Buffer.from(stored).toString('hex')}`))
    : stored

const metadataValue = ({ key_value_metadata: entries }: FileMetaData, name: string) =>
  entries?.find(({ key }) => key === name)?.value

function geometryColumnOf(metadata: FileMetaData, fields: SchemaElement[]): GeometryColumn {
  const { primary_column: name, columns } = JSON.parse(metadataValue(metadata, 'geo') ?? '{}')
  if (columns?.[name]) return { name, encoding: columns[name].encoding, crs: columns[name].crs }
  for (const { name, logical_type: type } of fields) {
    if (type?.type !== 'GEOMETRY' && type?.type !== 'GEOGRAPHY') continue
    const crs = type.crs?.startsWith('projjson:')
      ? (metadataValue(metadata, type.crs.slice(9)) ?? null)
      : type.crs
    return { name, encoding: 'WKB', crs: crs?.replace(/^srid:/, 'EPSG:') ?? crs }
  }
  throw unreadable('It is Parquet, but not GeoParquet: no column is declared as a geometry.')
}

function crsOf(crs: unknown): Crs {
  if (crs === undefined) return WGS84
  if (crs === null) throw badRequest('The file says that its CRS is unknown. Set one, and save it again.')
  const { authority, code } = Object(Object(crs).id)
  if (authority === 'EPSG' || code === 'CRS84') return parseCrs(`${authority}:${code}`)
  return parseCrs(typeof crs === 'string' ? crs : JSON.stringify(crs))
}

/** pandas does not store an index of evenly spaced ids as a column. It only describes it. */
function rangeIndexOf(metadata: FileMetaData): (row: number) => object {
  const { kind, name, start, step } = Object(
    JSON.parse(metadataValue(metadata, 'pandas') ?? '{}').index_columns?.[0],
  )
  return (row) => (kind === 'range' && name ? { [name]: start + row * step } : {})
}

function areaIn(value: unknown, encoding: string): Polygonal {
  if (value instanceof Uint8Array) return decodeWkb(value)
  if (!Array.isArray(value) || !/^(multi)?polygon$/.test(encoding)) throw noPolygon()
  const polygons: ({ x: number; y: number } | null)[][][] = encoding === 'polygon' ? [value] : value
  const pointOf = (point: unknown): Point => [Object(point).x ?? NaN, Object(point).y ?? NaN]
  return areaOf(polygons.map((rings) => (rings ?? []).map((ring) => (ring ?? []).map(pointOf))))
}
