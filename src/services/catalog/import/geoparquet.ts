import { type FileMetaData, parquetMetadataAsync } from 'hyparquet'
import { DEFAULT_PARSERS } from 'hyparquet/src/convert.js'
import { printTimestamp } from '../../../engine/cql2/index.js'
import { exactNumber, isJsonObject, type JsonObject } from '../../../engine/exact-json.js'
import type { StoredFile } from '../../../engine/files.js'
import { parquetRows } from '../../../engine/vector/parquet-rows.js'
import { unreadable } from '../../../errors.js'
import { STAC_VERSION } from '../stac.js'

export interface ParquetRecord {
  /** From 1. Absent for a collection, which is in the file's metadata. */
  row?: number
  document: JsonObject
  /** This record's share of the file size. */
  bytes: number
}

const parsers = {
  ...DEFAULT_PARSERS,
  timestampFromMilliseconds: (count: bigint) => printTimestamp(count * 1_000_000n),
  timestampFromMicroseconds: (count: bigint) => printTimestamp(count * 1000n),
  timestampFromNanoseconds: printTimestamp,
  dateFromDays: (days: number) => new Date(days * 86_400_000).toISOString().slice(0, 10),
}

/** The collections and items of a stac-geoparquet file. */
export async function* geoparquetRecords(stored: StoredFile): AsyncGenerator<ParquetRecord> {
  const read = async (offset: number, length: number) => {
    const range = await stored.read(offset, length)
    if (!range) throw unreadable('There is no such file.')
    return range
  }
  const { size } = await read(0, 4)
  const file = {
    byteLength: size,
    slice: async (start: number, end = size) => new Uint8Array((await read(start, end - start)).bytes).buffer,
  }
  const metadata = await parquetMetadataAsync(file, { parsers })
  for (const element of metadata.schema) {
    // Tools that rewrite a file often drop the metadata that declares the encoding.
    const isWkb =
      /^(proj:)?geometry$/.test(element.name) && element.type === 'BYTE_ARRAY' && !element.converted_type
    if (isWkb) element.logical_type ??= { type: 'GEOMETRY' }
  }
  for (const document of collectionsOf(metadata)) yield { document, bytes: 0 }

  const bytes = size / Number(metadata.num_rows)
  let row = 0
  const readBytes = async (offset: number, length: number) => (await read(offset, length)).bytes
  for await (const columns of parquetRows(readBytes, metadata, parsers)) {
    yield { row: ++row, document: itemOf(plain(columns) as JsonObject), bytes }
  }
}

function collectionsOf({ key_value_metadata: entries }: FileMetaData): JsonObject[] {
  const stated = entries?.find(({ key }) => key === 'stac-geoparquet')?.value
  const { collection, collections = {} } = JSON.parse(stated ?? '{}')
  return [collection, ...Object.values(collections ?? {})].filter(isJsonObject)
}

/** Properties are columns beside the item's own fields. */
function itemOf(row: JsonObject): JsonObject {
  const { type: _, stac_version, stac_extensions, id, collection, ...rest } = row
  const { geometry, bbox, links, assets, ...properties } = rest
  return {
    type: 'Feature',
    stac_version: stac_version ?? (assets && STAC_VERSION),
    stac_extensions,
    id,
    collection,
    geometry: geometry ?? null,
    bbox: isJsonObject(bbox) ? boxOf(bbox) : bbox,
    properties: { datetime: null, ...properties },
    assets,
    links,
  }
}

const boxOf = ({ xmin, ymin, zmin, xmax, ymax, zmax }: JsonObject) =>
  [xmin, ymin, zmin, xmax, ymax, zmax].filter((value) => value !== undefined)

/** All rows share one schema, so a null means that the item does not have this field. */
function plain(value: unknown): unknown {
  if (typeof value === 'bigint')
    return Number.isSafeInteger(Number(value)) ? Number(value) : exactNumber(value)
  // STAC writes no-data values that JSON cannot represent as strings.
  if (typeof value === 'number' && !Number.isFinite(value))
    return Number.isNaN(value) ? 'nan' : value > 0 ? 'inf' : '-inf'
  if (Array.isArray(value)) return value.map(plain)
  if (!isJsonObject(value)) return value
  const members = Object.entries(value).filter(([, member]) => member !== null && member !== undefined)
  return Object.fromEntries(members.map(([key, member]) => [key, plain(member)]))
}
