import { isJsonObject, type JsonObject, parseExact } from '../../../engine/exact-json.js'
import { isInRasterFolder } from '../../../engine/formats/registry.js'
import type { JsonRecord } from '../../../engine/json-records.js'
import { messageOf } from '../../../errors.js'
import type { StacRequest } from '../sources/stac-client.js'
import type { ImportJob, ImportRecord } from './job.js'
import { jsonRecords } from './json-file.js'
import { isRemote } from './locations.js'

const PARQUET = /\.(geo)?parquet$/i
const STAC_FILE = /\.((geo|nd)?json|jsonl|geojson(l|s|seq))(\.gz)?$|\.(geo)?parquet$/i
/** The contents of hidden folders and packages. */
const NEVER_STAC = /(^|[/\\])(\.[^/\\]|node_modules[/\\])/

export const mayHoldStac = (relativePath: string): boolean =>
  STAC_FILE.test(relativePath) && !NEVER_STAC.test(relativePath) && !isInRasterFolder(relativePath)

export type Kind = 'item' | 'collection' | 'catalog' | 'page'

/** Catalogs and collections had no `type` before STAC 1.0. */
export function kindOf(document: JsonObject): Kind | undefined {
  const { type, extent, stac_version: version } = document
  if (type === 'Feature') return 'item'
  if (Array.isArray(document.features) || Array.isArray(document.collections)) return 'page'
  if (type === 'Collection' || (version && extent)) return 'collection'
  return type === 'Catalog' || (version && !type) ? 'catalog' : undefined
}

/** Distinguishes STAC from other JSON files in a folder, including plain GeoJSON. */
export const looksLikeStac = (document: JsonObject): boolean =>
  kindOf(document) !== undefined && Boolean(document.stac_version ?? document.assets ?? document.links)

/** The JSON objects in one file or page. Errors are yielded as records, not thrown. */
export async function* readDocuments(
  job: ImportJob,
  location: string,
  request?: StacRequest,
): AsyncGenerator<ImportRecord> {
  const name = isRemote(location) ? location.replace(/[?#].*/, '') : location
  try {
    yield* PARQUET.test(name) ? readParquet(job, location) : readJson(job, location, name, request)
  } catch (error) {
    yield { at: location, error: `Cannot read it: ${messageOf(error).replace(/\.?$/, '.')}` }
  }
}

async function* readParquet({ files, progress }: ImportJob, location: string): AsyncGenerator<ImportRecord> {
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
  request?: StacRequest,
): AsyncGenerator<ImportRecord> {
  const stream = await (request && files.request ? files.request(request) : files.stream(location))
  if (!stream) return yield { at: location, error: 'There is no such file.' }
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

function parse(at: string, record: JsonRecord): ImportRecord | undefined {
  if ('error' in record) return { at, error: record.error }
  // This is what remains of a top-level array after its elements have been read.
  if (record.text === '[]') return undefined
  try {
    const document = parseExact(record.text)
    return isJsonObject(document)
      ? { at, document, text: record.text }
      : { at, error: 'Expected a JSON object.' }
  } catch (error) {
    return { at, error: messageOf(error) }
  }
}
