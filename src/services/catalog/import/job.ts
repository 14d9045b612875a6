import type { JsonObject } from '../../../engine/exact-json.js'
import type { FileEntry, Files } from '../../../engine/files.js'
import type { StacRequest } from '../sources/stac-client.js'
import type { Convert } from './conversion.js'
import type { BucketLocation } from './locations.js'

/** Files at any location that an import can read. A `Store` is one. */
export interface SourceFiles extends Files {
  stream(location: string): Promise<AsyncIterable<Buffer> | undefined>
  /** The size of a file; `undefined` for anything else. */
  stat(location: string): Promise<{ size: number; modified?: Date | undefined } | undefined>
  /** Absent if remote catalogs must not be followed. */
  request?(request: StacRequest): Promise<AsyncIterable<Buffer> | undefined>
}

export interface ImportDocument {
  /** The place to report, such as `file:line`. */
  at: string
  document: JsonObject
  /** The original text, so the document does not need to be serialized again. */
  text?: string | undefined
}

/** A STAC item or collection, or the error that prevented reading it. */
export type ImportRecord = ImportDocument | { at: string; error: string }

/** Why a file is left out, and what to do about it. Both are whole sentences. */
export interface SkipCause {
  reason: string
  remedy: string
}

export interface SkippedFile extends SkipCause {
  file: string
}

/** The item property that says which kind of product a scan found. */
export const FAMILY = 'swath:family'

/** The item property that changes with the files that a scan made the item from. */
export const FILES_VERSION = 'swath:version'

/** The family in the items of cube files. One may have the same id as an image, as `dem.nc` and `dem.tif` do. */
export const CUBE_FILES = 'cube-files'

export interface KnownScene {
  /** Its item id, then any that earlier releases gave to its files. */
  ids: [string, ...string[]]
  /** One of its files. */
  href: string
  /** Of a provider's product. */
  family?: string | undefined
}

export interface ScannedItem extends ItemKey {
  family: string | undefined
  /** Its files, unless it is a provider's product. Only some of them may be known. */
  hrefs?: string[] | undefined
  /** One of its bands, unless it is a provider's product. */
  band?: string | undefined
  /** Whether it stays in the catalog although its files are not part of this scan. */
  isWaiting?: boolean
}

/**
 * Items from earlier scans of the source named `home`: at least those of these scenes, one of each of their families,
 * and one of the collection `home` if that holds products.
 */
export type FindScanned = (home: string, scenes: readonly KnownScene[]) => Promise<ScannedItem[]>

/** Whether a scan of the source named `home` may have made this collection. */
export const isNamedAfter = (collection: string, home: string): boolean =>
  collection === home || collection.startsWith(`${home}-`)

/** What was read from files, kept from one scan to the next. */
export interface ReadCache {
  get(key: string, version: string): unknown
  set(key: string, version: string, value: unknown): void
}

/** Lets a scan leave out what has not changed. */
export interface EarlierScan {
  reads: ReadCache
  /** The `swath:version` of each product in the catalog, by its id. */
  versions: ReadonlyMap<string, string | undefined>
  /** The files of the other items in the catalog. */
  files: ReadonlySet<string>
  /** The sources of each VRT. A scan adds those that it reads. */
  sources: Map<string, readonly string[]>
}

export interface ItemKey {
  id: string
  collection: string
}

export interface ImageryOptions {
  earlier?: EarlierScan | undefined
  progress?: Progress
  findScanned?: FindScanned | undefined
  /** Whether the user named the files, so that their sidecars may not be among them. */
  named?: boolean
  /** Whether STAC documents have already used the default collection. */
  hasStac?: boolean
  convert?: Convert | undefined
}

/**
 * Creates STAC items for imagery that has none. It gets the files of one source that no STAC document names, as
 * `s3://BUCKET/key`. Its assets use the same form of href. An item that names no
 * collection goes into `home`, which is named after the source.
 */
export type ImageryReader = (
  entries: FileEntry[],
  files: SourceFiles,
  defaultCollection: string,
  options?: ImageryOptions,
) => AsyncIterable<ImageryRecord>

export type ImageryRecord =
  ImportRecord | { at: string; unchanged: ItemKey } | { note: string } | { skipped: SkippedFile }

export interface Rejection {
  /** The position in the list of items that were sent. */
  index: number
  description: string
}

/** The catalog that an import writes to. */
export interface Destination {
  /** Creates the collection. If it exists, its document is replaced only if `replace` is set. */
  putCollection(document: JsonObject, options: { replace: boolean }): Promise<void>
  /** Upserts items, given as JSON text, and returns the rejected ones. */
  putItems(collectionId: string, items: string[]): Promise<Rejection[]>
  findScanned: FindScanned
}

/** Counters that increase while an import runs. */
export class Progress {
  items = 0
  collections = 0
  errors = 0
  bytesRead = 0
  /** The total size of the files found so far. */
  bytesExpected = 0
  /** Of archives, products, images and cubes. */
  reads = 0
  readsExpected = 0
}

export interface ImportJob {
  files: SourceFiles
  destination: Destination
  /** An asset inside one of these is stored as `s3://NAME/key`, which the server can read. */
  buckets: readonly BucketLocation[]
  imagery?: ImageryReader | undefined
  convert?: Convert | undefined
  earlier?: EarlierScan | undefined
  /** The files of a folder that is a source. By default it is listed. */
  entries?: FileEntry[] | undefined
  /** Puts every item into this collection, even if it names another. */
  collection?: string | undefined
  maxItems?: number | undefined
  progress: Progress
  /** An item was found. If this returns false, the item is in the catalog already, and is not written. */
  onItem?(at: string, item: ItemKey, text: string | undefined): boolean
  /** Something was not loaded. */
  onError(at: string, message: string): void
  /** A file was left out on purpose. */
  onSkip(skipped: SkippedFile): void
  /** Something was assumed. */
  onNote(message: string): void
}
