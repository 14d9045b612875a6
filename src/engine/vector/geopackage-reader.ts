import { messageOf, unreadable } from '../../errors.js'
import { type Crs, epsgOf, parseCrs } from '../geo/crs.js'
import { type Feature, featureOf } from './feature.js'
import { decodeArea } from './geometry-blob.js'
import { type Bytes, quoted, Sqlite } from './sqlite.js'

const LAYERS = `
  select table_name, column_name, organization, organization_coordsys_id as code, definition
  from gpkg_geometry_columns left join gpkg_spatial_ref_sys using (srs_id) order by table_name`

/** The features of every layer. */
export async function* readGeoPackage(file: Bytes): AsyncGenerator<Feature> {
  let database: Sqlite | undefined
  try {
    database = await Sqlite.open(file)
    storedColumns(database, 'gpkg_geometry_columns')
    storedColumns(database, 'gpkg_spatial_ref_sys')
    for (const layer of [...database.rows(LAYERS)]) {
      const table = String(layer.table_name)
      const crs = crsOf(layer)
      const others = storedColumns(database, table).filter((name) => name !== layer.column_name)
      const geometry = quoted(String(layer.column_name))
      const columns = ['rowid as "$key"', `${geometry} as "$blob"`, ...others.map(quoted)]
      for (const { $key, $blob, ...fields } of database.rows(`select ${columns} from ${quoted(table)}`)) {
        const area = $blob instanceof Uint8Array ? decodeArea($blob) : undefined
        yield featureOf(Number($key), crs, area, fields)
      }
    }
  } catch (error) {
    throw Object(error).name !== 'SQLite3Error'
      ? error
      : unreadable(`It is a damaged GeoPackage: ${messageOf(error)}.`)
  } finally {
    await database?.close()
  }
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

function crsOf({ table_name, organization, code, definition }: Record<string, unknown>): Crs {
  if (String(organization).toUpperCase() === 'EPSG') return parseCrs(`EPSG:${code}`)
  const crs = String(definition).includes('[') && parseCrs(String(definition))
  if (crs && epsgOf(crs)) return crs
  throw unreadable(`The layer "${table_name}" has no EPSG code. Set one with ogr2ogr -a_srs or -t_srs.`)
}
