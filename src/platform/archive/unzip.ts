import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { promisify } from 'node:util'
import { crc32 } from 'node:zlib'
import yauzl, { type Entry, type Options, type ZipFile } from 'yauzl'
import { messageOf, SwathError, unavailable, unreadable } from '../../errors.js'
import type { Store } from '../storage/index.js'

const MAX_ENTRIES = 10_000
/** Imagery with wide empty margins has a high compression ratio, but a zip bomb has a higher one. */
const MAX_GROWTH = 200
const ALWAYS_ALLOWED_BYTES = 64 * 2 ** 20
const [FILE_TYPE, SYMBOLIC_LINK] = [0o170000, 0o120000]

export const isSymbolicLink = (entry: Entry): boolean =>
  ((entry.externalFileAttributes >>> 16) & FILE_TYPE) === SYMBOLIC_LINK

class StoredZip extends yauzl.RandomAccessReader {
  readonly #open: (start: number, end: number) => Promise<Readable | undefined>

  constructor(store: Store, href: string) {
    super()
    this.#open = (start, end) => store.stream(href, { start, end: end - 1 })
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return Readable.from(this.#bytes(start, end), { objectMode: false })
  }

  /** A storage error must not be reported as a damaged archive. */
  async *#bytes(start: number, end: number): AsyncGenerator<Uint8Array> {
    try {
      yield* (await this.#open(start, end)) ?? []
    } catch (error) {
      throw unavailable(`Cannot read the archive: ${messageOf(error)}`, { cause: error })
    }
  }
}

/**
 * Extracts a stored zip to the locations from `hrefOf`. Before it writes anything, it rejects paths that leave
 * the folder, symbolic links, and an excessive compression ratio.
 */
export function unzip(store: Store, href: string, hrefOf: (name: string) => string): Promise<void> {
  return withZip(store, href, async (zip, files, size) => {
    const link = files.find(isSymbolicLink)
    if (link) throw unreadable(`The archive contains a symbolic link, ${JSON.stringify(link.fileName)}.`)
    if (sizeOf(files) > Math.max(size * MAX_GROWTH, ALWAYS_ALLOWED_BYTES)) {
      throw unreadable(`The archive would expand to more than ${MAX_GROWTH} times its size.`)
    }
    for (const [entry, target] of files.map((entry) => [entry, hrefOf(entry.fileName)] as const)) {
      await store.write(target, async (sink) => {
        for await (const bytes of readEntry(zip, entry)) await sink(bytes)
      })
    }
  })
}

/** The wanted files of a stored zip, by name. Together they may unpack to `maxBytes`. */
export function readZip(store: Store, href: string, isWanted: (name: string) => boolean, maxBytes: number) {
  return withZip(store, href, async (zip, files) => {
    const wanted = files.filter(({ fileName }) => isWanted(fileName))
    if (sizeOf(wanted) > maxBytes)
      throw unreadable(`The archive would expand to more than the limit of ${maxBytes >> 20} MiB.`)
    const contents = new Map<string, Buffer>()
    for (const entry of wanted) contents.set(entry.fileName, await buffer(readEntry(zip, entry)))
    return contents
  })
}

/** yauzl checks that each entry has its declared size. */
const sizeOf = (files: Entry[]) => files.reduce((sum, entry) => sum + entry.uncompressedSize, 0)

async function withZip<T>(
  store: Store,
  href: string,
  use: (zip: ZipFile, files: Entry[], size: number) => Promise<T>,
): Promise<T> {
  const size = (await store.stat(href))?.size ?? 0
  const open = promisify<StoredZip, number, Options, ZipFile>(yauzl.fromRandomAccessReader)
  const options = { lazyEntries: true, autoClose: false }
  const zip = await open(new StoredZip(store, href), size, options).catch(damaged)
  try {
    if (zip.entryCount > MAX_ENTRIES) throw unreadable(`The archive has more than ${MAX_ENTRIES} entries.`)
    const files = (await entriesOf(zip).catch(damaged)).filter(({ fileName }) => !fileName.endsWith('/'))
    return await use(zip, files, size)
  } finally {
    zip.close()
  }
}

export function entriesOf(zip: ZipFile): Promise<Entry[]> {
  const entries: Entry[] = []
  return new Promise((resolve, reject) => {
    zip.on('entry', (entry) => {
      entries.push(entry)
      zip.readEntry()
    })
    zip.on('end', () => resolve(entries)).on('error', reject)
    zip.readEntry()
  })
}

async function* readEntry(zip: ZipFile, entry: Entry): AsyncGenerator<Uint8Array> {
  try {
    let checksum = 0
    for await (const bytes of await promisify<Entry, Readable>(zip.openReadStream.bind(zip))(entry)) {
      checksum = crc32(bytes, checksum)
      yield bytes
    }
    if (checksum !== entry.crc32) throw new Error(`${JSON.stringify(entry.fileName)} has a wrong checksum`)
  } catch (error) {
    damaged(error)
  }
}

function damaged(error: unknown): never {
  throw error instanceof SwathError
    ? error
    : unreadable(`The archive cannot be unpacked: ${messageOf(error)}`)
}
