import { isJsonObject, type JsonObject, parseExact } from '../../../engine/exact-json.js'
import { messageOf } from '../../../errors.js'
import type { Found, ImportJob, PageRequest } from './job.js'
import { jsonRecords } from './json-file.js'
import type { JsonRecord } from './json-records.js'
import { isRemote } from './locations.js'

const PARQUET = /\.(geo)?parquet$/i
const STAC_FILE = /\.((geo|nd)?json|jsonl|geojson(l|s|seq))(\.gz)?$|\.(geo)?parquet$/i
/** Zarr's own metadata, and the contents of hidden folders and packages. */
const NEVER_STAC = /(^|[/\\])(\.[^/\\]|node_modules[/\\]|zarr\.json$)|\.zarr[/\\]/

export const mayHoldStac = (relativePath: string): boolean =>
  STAC_FILE.test(relativePath) && !NEVER_STAC.test(relativePath)

export type Kind = 'item' | 'collection' | 'catalog' | 'page'

/** Catalogs and collections had no `type` before STAC 1.0. */
export function kindOf(document: JsonObject): Kind | undefined {
  const { type, extent, stac_version: version } = document
  if (type === 'Feature') return 'item'
  if (Array.isArray(document.features) || Array.isArray(document.collections)) return 'page'
  if (type === 'Collection' || (version && extent)) return 'collection'
  return type === 'Catalog' || (version && !type) ? 'catalog' : undefined
}

/** Tells STAC from the other JSON that lies about in folders, plain GeoJSON included. */
export const looksLikeStac = (document: JsonObject): boolean =>
  kindOf(document) !== undefined && Boolean(document.stac_version ?? document.assets ?? document.links)

/** The JSON objects in one file or page. Whatever goes wrong is a fault, not an exception. */
export async function* readDocuments(
  job: ImportJob,
  location: string,
  request?: PageRequest,
): AsyncGenerator<Found> {
  const name = isRemote(location) ? location.replace(/[?#].*/, '') : location
  try {
    yield* PARQUET.test(name) ? readParquet(job, location) : readJson(job, location, name, request)
  } catch (error) {
    yield { at: location, fault: `Cannot read it: ${messageOf(error).replace(/\.?$/, '.')}` }
  }
}

async function* readParquet({ files, progress }: ImportJob, location: string): AsyncGenerator<Found> {
  const { geoparquetRecords } = await import('./geoparquet.js')
  for await (const { row, document, bytes } of geoparquetRecords(files.open(location))) {
    progress.bytesRead += bytes
    yield { at: row ? `${location}, row ${row}` : location, document }
  }
}

async function* readJson(
  { files, progress }: ImportJob,
  location: string,
  name: string,
  request?: PageRequest,
): AsyncGenerator<Found> {
  const stream = await (request && files.request ? files.request(location, request) : files.stream(location))
  if (!stream) return yield { at: location, fault: 'There is no such file.' }
  async function* counted(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      progress.bytesRead += chunk.length
      yield chunk
    }
  }
  for await (const records of jsonRecords(name, counted(stream))) {
    for (const record of records) {
      const found = parse(`${location}:${record.line}`, record)
      if (found) yield found
    }
  }
}

function parse(at: string, record: JsonRecord): Found | undefined {
  if ('fault' in record) return { at, fault: record.fault }
  // All that is left of a top-level array once its elements have been read.
  if (record.text === '[]') return undefined
  try {
    const document = parseExact(record.text)
    return isJsonObject(document)
      ? { at, document, text: record.text }
      : { at, fault: 'Expected a JSON object.' }
  } catch (error) {
    return { at, fault: messageOf(error) }
  }
}
