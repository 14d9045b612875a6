// hyparquet decodes a whole row group at once, which for Sentinel-2 items takes 200 kB a row. This
// drives its page decoders instead, and holds one page of each column. Its version is pinned for that.
import {
  type ColumnMetaData,
  type DecodedArray,
  type FileMetaData,
  type ParquetParsers,
  parquetSchema,
  type SchemaTree,
} from 'hyparquet'
import { assembleLists, assembleNested } from 'hyparquet/src/assemble.js'
import { parquetHeader, readPage } from 'hyparquet/src/column.js'
import { convert } from 'hyparquet/src/convert.js'
import { decompressPage, readDataPage, readDataPageV2 } from 'hyparquet/src/datapage.js'
import { getMaxDefinitionLevel, getTreePath } from 'hyparquet/src/schema.js'
import { compressors } from 'hyparquet-compressors'
import type { JsonObject } from '../exact-json.js'

export type ReadBytes = (offset: number, length: number) => Promise<Uint8Array>

type Decoder = Parameters<typeof convert>[1]

const ROWS_AT_ONCE = 100
/** Enough for any page's header, and for the whole of a small column. */
const READ_AHEAD = 2 ** 16
/** Once it is decompressed. Writers aim at 1 MiB. */
const MAX_PAGE_BYTES = 2 ** 29

/** A column's entries: the levels of each, and the values of those that are not null. */
interface Page {
  length: number
  definitions: Uint8Array
  repetitions: Uint8Array
  valueAt(index: number): unknown
}

export async function* parquetRows(
  read: ReadBytes,
  metadata: FileMetaData,
  parsers: ParquetParsers,
  isWanted: (column: string) => boolean = () => true,
): AsyncGenerator<JsonObject> {
  const schema = parquetSchema(metadata)
  const fields = schema.children.filter(({ element }) => isWanted(element.name))
  for (const group of metadata.row_groups) {
    const chunks = group.columns
      .flatMap(({ meta_data: chunk }) => chunk ?? [])
      .filter((chunk) => isWanted(chunk.path_in_schema[0]!))
    const columns = chunks.map((chunk) => new Column(read, chunk, schema, parsers))
    for (let left = Number(group.num_rows); left > 0; left -= ROWS_AT_ONCE) {
      const count = Math.min(left, ROWS_AT_ONCE)
      const values = new Map<string, DecodedArray>()
      for (const column of columns) values.set(column.path, await column.take(count))
      for (const field of fields) assembleNested(values, field, parsers)
      const names = fields.map(({ element }) => element.name)
      for (let row = 0; row < count; row++) {
        yield Object.fromEntries(names.map((name) => [name, values.get(name)?.[row]]))
      }
    }
  }
}

/** One leaf of the schema in one row group, read from start to end. */
class Column {
  readonly path: string
  readonly #schemaPath: SchemaTree[]
  readonly #pages: AsyncGenerator<Page>
  #page: Page | undefined
  #entry = 0
  #value = 0

  constructor(read: ReadBytes, chunk: ColumnMetaData, schema: SchemaTree, parsers: ParquetParsers) {
    const pathInSchema = chunk.path_in_schema
    const schemaPath = getTreePath(schema, pathInSchema)
    const { element } = schemaPath.at(-1) as SchemaTree
    this.path = pathInSchema.join('.')
    this.#schemaPath = schemaPath
    const decoder = { ...chunk, pathInSchema, schemaPath, element, parsers, compressors }
    this.#pages = readPages(read, chunk, decoder)
  }

  /** A row may continue in the next page. It ends before an entry with repetition level 0. */
  async take(rows: number): Promise<DecodedArray> {
    const defined = getMaxDefinitionLevel(this.#schemaPath)
    const [definitions, repetitions, values]: [number[], number[], unknown[]] = [[], [], []]
    let begun = 0
    while (true) {
      const page = this.#page && this.#entry < this.#page.length ? this.#page : await this.#turn()
      const repetition = page?.repetitions[this.#entry] ?? 0
      if (!page || (repetition === 0 && ++begun > rows)) break
      const definition = page.definitions[this.#entry++] ?? defined
      definitions.push(definition)
      repetitions.push(repetition)
      if (definition === defined) values.push(page.valueAt(this.#value++))
    }
    return assembleLists([], definitions, repetitions, values, this.#schemaPath)
  }

  async #turn(): Promise<Page | undefined> {
    this.#page = (await this.#pages.next()).value
    this.#entry = this.#value = 0
    return this.#page
  }
}

async function* readPages(read: ReadBytes, chunk: ColumnMetaData, decoder: Decoder): AsyncGenerator<Page> {
  let dictionary: DecodedArray = []
  for await (const { header, bytes } of storedPages(read, chunk)) {
    const { data_page_header: first, data_page_header_v2: second } = header
    const description = first ?? second
    if (header.type === 'DICTIONARY_PAGE') {
      const { data } = readPage(readerOf(bytes), header, decoder, undefined, undefined, 0)
      dictionary = convert(data ?? [], decoder)
    } else if (description?.num_values) {
      const expand = () => decompressPage(bytes, header.uncompressed_page_size, chunk.codec, compressors)
      const decoded = first ? readDataPage(expand(), first, decoder) : readDataPageV2(bytes, header, decoder)
      yield compact(decoded, description, dictionary, decoder)
    }
  }
}

/** A page of a few bytes can encode a million entries, so they stay in typed arrays until they are needed. */
function compact(
  { definitionLevels, repetitionLevels, dataPage }: ReturnType<typeof readDataPage>,
  { num_values: length, encoding }: { num_values: number; encoding: string },
  dictionary: DecodedArray,
  decoder: Decoder,
): Page {
  const indices = encoding.endsWith('_DICTIONARY') ? new Uint32Array(dataPage as number[]) : undefined
  const values = indices ? dictionary : convert(dataPage, decoder)
  return {
    length,
    definitions: new Uint8Array(definitionLevels ?? []),
    repetitions: new Uint8Array(repetitionLevels),
    valueAt: (index) => values[indices?.[index] ?? index],
  }
}

async function* storedPages(read: ReadBytes, chunk: ColumnMetaData) {
  let offset = Number(chunk.dictionary_page_offset || chunk.data_page_offset)
  const end = offset + Number(chunk.total_compressed_size)
  let ahead: Uint8Array = new Uint8Array()
  const fill = async (length: number) => {
    if (ahead.length < length) ahead = await read(offset, length)
  }
  while (offset < end) {
    await fill(Math.min(READ_AHEAD, end - offset))
    const reader = readerOf(ahead)
    const header = parquetHeader(reader)
    const size = reader.offset + header.compressed_page_size
    if (!(size > 0)) throw new Error('A page of the Parquet file is damaged.')
    if (header.uncompressed_page_size > MAX_PAGE_BYTES)
      throw new Error(`A page is larger than the limit of ${MAX_PAGE_BYTES >> 20} MiB.`)
    await fill(size)
    yield { header, bytes: ahead.subarray(reader.offset, size) }
    ahead = ahead.subarray(size)
    offset += size
  }
}

const readerOf = ({ buffer, byteOffset, byteLength }: Uint8Array) => ({
  view: new DataView(buffer, byteOffset, byteLength),
  offset: 0,
})
