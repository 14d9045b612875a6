// From a tile's path to its files, of which only the headers are read.

import pMap from 'p-map'
import {
  findImageFormat,
  findSecondaryFormat,
  formatNames,
  preferredFiles,
} from '../../../engine/formats/registry.js'
import { unreadable } from '../../../errors.js'
import { bucketHref, type Store } from '../../../platform/storage/index.js'
import { type ImageFile, inspectImage } from '../image-files.js'
import type { ByocCollection } from '../tables.js'
import { MAX_BANDS } from './bands.js'

export const PLACEHOLDER = '(BAND)'
const PARALLEL_FILES = 16

export interface TileFile extends ImageFile {
  key: string
  /** The text that replaces `(BAND)` in its key. */
  source: string
}

export type TileFiles = [TileFile, ...TileFile[]]

type Collection = Pick<ByocCollection, 's3Bucket' | 'bands'>

/** Also gives the path, because a folder or a path without an extension is completed. */
export async function readTileFiles(store: Store, collection: Collection, given: string) {
  const configured = [...new Set(collection.bands.map(({ source }) => source))]
  const path = await completePath(store, collection.s3Bucket, given)
  const sources = await findSources(store, collection.s3Bucket, path, configured)

  async function readFile(source: string): Promise<TileFile> {
    const key = path.split(PLACEHOLDER).join(source)
    const { image } = await inspectImage(store, bucketHref(collection.s3Bucket, key))
    return { ...image, key, source }
  }
  const files = await pMap(sources, readFile, { concurrency: PARALLEL_FILES })
  return { path, files: files as TileFiles }
}

/** A path without `(BAND)` names the one file that the bands are in, whatever the first tile's file was called. */
export function underKnownSource(
  { bands: [band] }: Collection,
  { path, files }: { path: string; files: TileFiles },
): TileFiles {
  return band && !path.includes(PLACEHOLDER) ? [{ ...files[0], source: band.source }] : files
}

async function completePath(store: Store, bucket: string, path: string): Promise<string> {
  const templated = path.includes(PLACEHOLDER)
  if (findImageFormat(path) || findSecondaryFormat(path) || (templated && /\.\w+$/.test(path))) return path
  if (!templated && path !== '' && (await store.stat(bucketHref(bucket, path)))) return path

  const stem = templated ? path : `${path}${path && '/'}${PLACEHOLDER}`
  const matches = await listMatches(store, bucket, stem, '(?<extension>\\.\\w+)')
  const found = [...new Set(matches.map(({ extension = '' }) => extension))]
  const images = preferredFiles(found).filter(findImageFormat)
  const extensions = images.length > 0 ? images : found.filter(findSecondaryFormat)
  if (extensions.length === 1) return stem + extensions[0]
  throw unreadable(
    extensions.length === 0
      ? `There is no ${formatNames('image')} file at ${bucketHref(bucket, path)}.`
      : `The files at ${bucketHref(bucket, path)} end in ${extensions.join(' and ')}. Give a path such as ${stem}${extensions[0]}.`,
  )
}

async function findSources(
  store: Store,
  bucket: string,
  path: string,
  configured: string[],
): Promise<string[]> {
  const href = bucketHref(bucket, path)
  if (!path.includes(PLACEHOLDER)) {
    if (configured.length > 1) {
      throw unreadable(
        `${href} is one file, and the bands are in ${configured.length}. Put ${PLACEHOLDER} in the path.`,
      )
    }
    return [path.slice(path.lastIndexOf('/') + 1).replace(/(?<=.)\.\w+$/, '')]
  }
  if (configured.length > 0) return configured

  const found = (await listMatches(store, bucket, path)).map(({ source = '' }) => source)
  if (found.length === 0) throw unreadable(`No file matches ${href}.`)
  if (found.length > MAX_BANDS)
    throw unreadable(`${found.length} files match ${href}; the limit is ${MAX_BANDS}.`)
  return found.sort(new Intl.Collator('en', { numeric: true }).compare)
}

async function listMatches(store: Store, bucket: string, template: string, ending = '') {
  const [head = '', ...tails] = bucketHref(bucket, template).split(PLACEHOLDER)
  const literal = (text: string) => text.replace(/[^\w/]/g, '\\$&')
  // A leading dot marks the `._` files that macOS writes on other file systems.
  const source = `(?<source>${head.endsWith('/') ? '(?!\\.)' : ''}[^/]+)`
  const pattern = new RegExp(`^${literal(head)}${source}${tails.map(literal).join('\\k<source>')}${ending}$`)
  const shallow = !tails.join('').includes('/')

  const matches: Record<string, string>[] = []
  for await (const { href } of store.list(head.slice(0, head.lastIndexOf('/') + 1), { shallow })) {
    const groups = pattern.exec(href)?.groups
    if (groups) matches.push(groups)
  }
  return matches
}
