import type { JsonObject } from '../../../engine/exact-json.js'
import type { FileEntry, Files } from '../../../engine/files.js'
import type { BucketLocation } from './locations.js'

/** How a link to the next page of a search is to be fetched. */
export interface PageRequest {
  method: string
  body?: JsonObject | undefined
}

/** Files at any location that an import can read. A `Store` is one. */
export interface SourceFiles extends Files {
  stream(location: string): Promise<AsyncIterable<Buffer> | undefined>
  /** The size of a file; `undefined` for anything else. */
  stat(location: string): Promise<{ size: number; modified?: Date | undefined } | undefined>
  /** Absent where remote catalogs are not to be followed. */
  request?(url: string, request: PageRequest): Promise<AsyncIterable<Buffer> | undefined>
}

export interface FoundDocument {
  /** The place to report, such as `file:line`. */
  at: string
  document: JsonObject
  /** The document as it was read, which saves printing it again. */
  text?: string | undefined
}

/** A STAC item or collection, or why there is none. */
export type Found = FoundDocument | { at: string; fault: string }

/**
 * Describes imagery that comes without STAC. It is given the files of one source that no STAC document
 * names, all as `s3://BUCKET/key`, and passes over those that it does not know. Its items' assets have
 * such hrefs too. An item that names no collection goes into `home`, which is called after the source.
 */
export type ImageryReader = (
  entries: FileEntry[],
  files: SourceFiles,
  home: string,
) => AsyncIterable<Found | { note: string }>

export interface Rejection {
  /** Among the items that were sent. */
  index: number
  description: string
}

/** The catalog that an import writes to. */
export interface Destination {
  /** Creates the collection. If it exists, `replace` says whether this document takes the place of its own. */
  putCollection(document: JsonObject, options: { replace: boolean }): Promise<void>
  /** Upserts items, given as JSON text, and gives those that it refused. */
  putItems(collectionId: string, items: string[]): Promise<Rejection[]>
}

/** Counts that rise while an import runs. */
export class Progress {
  items = 0
  collections = 0
  faults = 0
  bytesRead = 0
  /** Of the files that are known of so far. */
  bytesExpected = 0
}

export interface ImportJob {
  files: SourceFiles
  destination: Destination
  /** An asset that lies in one of these is stored as `s3://NAME/key`, which the server can read. */
  buckets: readonly BucketLocation[]
  imagery?: ImageryReader | undefined
  /** Puts every item into this collection, whichever it names. */
  collection?: string | undefined
  maxItems?: number | undefined
  progress: Progress
  /** Something was not loaded. */
  onFault(at: string, message: string): void
  /** Something was passed over on purpose. */
  onNote(message: string): void
}
