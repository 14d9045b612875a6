import type { ByteSink } from '../files.js'
import type { Polygonal } from '../geo/geometry.js'
import { encodeArea } from './geometry-blob.js'
import { quoted, Sqlite, type SqlValue } from './sqlite.js'

export interface FeatureRow {
  layer: string
  /** The same throughout a layer. */
  epsg: number
  /** WKT, for a CRS without an EPSG code. `epsg` is then any number that no other CRS has. */
  definition?: string | undefined
  area: Polygonal
  /** In the order of the columns. */
  values: SqlValue[]
}

export type Columns = Record<string, 'TEXT' | 'INTEGER' | 'REAL'>

const SKELETON = `
  pragma application_id = 0x47504B47;
  pragma user_version = 10200;
  create table gpkg_spatial_ref_sys (
    srs_name TEXT not null, srs_id INTEGER not null primary key, organization TEXT not null,
    organization_coordsys_id INTEGER not null, definition TEXT not null, description TEXT);
  create table gpkg_contents (
    table_name TEXT not null primary key, data_type TEXT not null, identifier TEXT unique, description TEXT default '',
    last_change DATETIME not null default (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE, srs_id INTEGER references gpkg_spatial_ref_sys (srs_id));
  create table gpkg_geometry_columns (
    table_name TEXT not null unique references gpkg_contents (table_name), column_name TEXT not null,
    geometry_type_name TEXT not null, srs_id INTEGER not null references gpkg_spatial_ref_sys (srs_id),
    z TINYINT not null, m TINYINT not null, primary key (table_name, column_name));
  insert into gpkg_spatial_ref_sys values
    ('Undefined Cartesian SRS', -1, 'NONE', -1, 'undefined', null),
    ('Undefined geographic SRS', 0, 'NONE', 0, 'undefined', null),
    ('WGS 84', 4326, 'EPSG', 4326, 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
      || 'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]', null);`

/** Each layer is made when its first row comes. */
export function writeGeoPackage(
  sink: ByteSink,
  columns: Columns,
  rows: AsyncIterable<FeatureRow>,
): Promise<void> {
  return Sqlite.write(sink, async (database) => {
    database.script(SKELETON)
    const inserts = new Map<string, string>()
    for await (const row of rows) {
      const insert = inserts.get(row.layer) ?? addLayer(database, row, columns)
      inserts.set(row.layer, insert)
      database.run(insert, [encodeArea(row.area, row.epsg), ...row.values])
    }
  })
}

/** Gives the statement that adds a row to it. */
function addLayer(database: Sqlite, { layer, epsg, definition }: FeatureRow, columns: Columns): string {
  const fields = Object.entries(columns).map(([name, type]) => `${quoted(name)} ${type}`)
  database.script(
    `create table ${quoted(layer)} (fid INTEGER primary key autoincrement not null, geometry GEOMETRY, ${fields})`,
  )
  database.run(`insert or ignore into gpkg_spatial_ref_sys values (?2 || ':' || ?1, ?1, ?2, ?1, ?3, null)`, [
    epsg,
    definition ? 'NONE' : 'EPSG',
    definition ?? 'undefined',
  ])
  database.run(
    `insert into gpkg_contents (table_name, data_type, identifier, srs_id) values (?1, 'features', ?1, ?2)`,
    [layer, epsg],
  )
  database.run(`insert into gpkg_geometry_columns values (?, 'geometry', 'GEOMETRY', ?, 0, 0)`, [layer, epsg])
  return `insert into ${quoted(layer)} values (null, ?, ${fields.map(() => '?')})`
}
