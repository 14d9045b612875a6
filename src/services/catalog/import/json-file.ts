import { pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { type JsonRecord, RecordSplitter } from '../../../engine/json-records.js'
import { encodingOf } from '../../../text.js'
import { MAX_RECORD_BYTES } from '../stac.js'

type Bytes = AsyncIterable<Buffer>

/** How much of a file is read before deciding what it is. */
const SNIFFED_BYTES = 2 ** 18
const ONE_A_LINE = /\.(ndjson|jsonl|geojsonl|geojsonseq|geojsons)(\.gz)?$/i

/** The records of a JSON or NDJSON file, which may be gzipped or UTF-16. Yields one list for each chunk. */
export async function* jsonRecords(name: string, file: Bytes): AsyncGenerator<JsonRecord[]> {
  const { head, whole } = await peek(await asUtf8(await inflated(file)), SNIFFED_BYTES)
  const splitter = new RecordSplitter({
    oneALine: isOneALine(name, head.toString()),
    maxBytes: MAX_RECORD_BYTES,
  })
  for await (const chunk of whole) yield splitter.push(chunk)
  yield splitter.end()
}

/**
 * The contents matter more than the extension: `jq` formats NDJSON over many lines, and many `.json` files are
 * NDJSON.
 */
function isOneALine(name: string, head: string): boolean {
  const [first = ''] = head.trimStart().split(/[\r\n]/, 1)
  const last = first.trimEnd().at(-1) ?? ''
  if (ONE_A_LINE.test(name)) return !['{', '['].includes(last)
  try {
    return typeof JSON.parse(first) === 'object'
  } catch {
    return false
  }
}

async function inflated(file: Bytes): Promise<Bytes> {
  const { head, whole } = await peek(file, 2)
  // An error anywhere in the pipeline is thrown to the reader of its last stream.
  return head[0] === 0x1f && head[1] === 0x8b
    ? pipeline(Readable.from(whole), createGunzip(), () => {})
    : whole
}

async function asUtf8(file: Bytes): Promise<Bytes> {
  const { head, whole } = await peek(file, 2)
  const encoding = encodingOf(head)
  return encoding === 'utf-8' ? whole : transcoded(whole, encoding)
}

async function* transcoded(file: Bytes, encoding: string): Bytes {
  const decoder = new TextDecoder(encoding, { fatal: true })
  for await (const chunk of file) yield Buffer.from(decoder.decode(chunk, { stream: true }))
}

/** The first bytes, and the stream as if they had not been read. */
async function peek(file: Bytes, length: number): Promise<{ head: Buffer; whole: Bytes }> {
  const chunks = file[Symbol.asyncIterator]()
  const read: Buffer[] = []
  let failure: unknown
  try {
    for (let size = 0; size < length; ) {
      const { done, value } = await chunks.next()
      if (done) break
      read.push(value)
      size += value.length
    }
  } catch (error) {
    // The data before the error is still loaded, for example from an interrupted download.
    failure = error
  }
  async function* whole(): Bytes {
    try {
      yield* read
      if (failure) throw failure
      yield* { [Symbol.asyncIterator]: () => chunks }
    } finally {
      await chunks.return?.()
    }
  }
  return { head: Buffer.concat(read), whole: whole() }
}
