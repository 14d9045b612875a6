import { badRequest, messageOf, unreadable } from '../../errors.js'
import { type Crs, parseCrs } from '../geo/crs.js'
import { type FeatureFile, isColumnRead, once, type Row } from './feature.js'
import { decodeArea } from './geometry-blob.js'
import { type Bytes, quoted, Sqlite } from './sqlite.js'

const LAYERS = `
  select *
  from gpkg_geometry_columns left join gpkg_spatial_ref_sys using (srs_id) order by table_name`

/** The features of every layer. */
export async function readGeoPackage(file: Bytes): Promise<FeatureFile> {
  const database = await Sqlite.open(file).catch(damaged)
  return {
    close: () => database.close(),
    *rows() {
      try {
        storedColumns(database, 'gpkg_geometry_columns')
        storedColumns(database, 'gpkg_spatial_ref_sys')
        for (const layer of [...database.rows(LAYERS)]) yield* rowsOf(database, layer)
      } catch (error) {
        damaged(error)
      }
    },
  }
}

function* rowsOf(database: Sqlite, description: Record<string, unknown>): Generator<Row> {
  const layer = String(description.table_name)
  const crs = once(() => crsOf(description))
  const geometry = quoted(String(description.column_name))
  const others = storedColumns(database, layer).filter(isColumnRead)
  const selected = ['rowid as "$key"', `${geometry} as "$blob"`, ...others.map(quoted)]
  for (const { $key, $blob, ...columns } of database.rows(`select ${selected} from ${quoted(layer)}`)) {
    const shape = () => ({ area: decodeArea($blob), crs: crs() })
    yield { key: $key as number | bigint, layer, columns, shape }
  }
}

function damaged(error: unknown): never {
  throw Object(error).name === 'SQLite3Error'
    ? unreadable(`It is a damaged GeoPackage: ${messageOf(error)}.`)
    : error
}

/** Views and computed columns would run the file's own SQL, which might never finish. */
function storedColumns(database: Sqlite, table: string): string[] {
  const [entry] = database.rows('select type from pragma_table_list(?)', [table])
  const columns =
    entry?.type === 'table' ? [...database.rows('select * from pragma_table_xinfo(?)', [table])] : []
  if (columns.length === 0 || columns.some(({ hidden }) => hidden)) {
    throw unreadable(`It has no plain table "${table}". Views and computed columns are not read.`)
  }
  return columns.map(({ name }) => String(name))
}

/** A CRS that WKT 1 cannot express is in `definition_12_063`. */
function crsOf(layer: Record<string, unknown>): Crs {
  const { table_name, organization, organization_coordsys_id: code, definition, definition_12_063 } = layer
  const wkt = [definition_12_063, definition]
    .map(String)
    .find((text) => text.includes('[') && !/^\w+\["Undefined/i.test(text))
  try {
    if (/^(EPSG|ESRI)$/i.test(String(organization)))
      return parseCrs(`${String(organization).toUpperCase()}:${code}`)
  } catch (error) {
    // The code may be newer than our database.
    if (!wkt) throw error
  }
  if (wkt) return parseCrs(wkt)
  throw badRequest(`The layer "${table_name}" has no CRS. Set one with ogr2ogr -a_srs.`)
}
