// Where converted copies are kept. A copy is under its source's bucket, so a grant on that bucket can include it.
import { createHash } from 'node:crypto'
import { bucketHref, OWN_BUCKET, parseHref } from '../storage/index.js'

export const COPIES = bucketHref(OWN_BUCKET, 'converted/')
export const IMAGE_COPY = 'image.tif'

const digestOf = (text: string) => createHash('sha256').update(text).digest('hex').slice(0, 32)

export const copiesOfBucket = (bucket: string): string => `${COPIES}${bucket}/`

/** Undefined for a file on the web or in the server's own storage, since no grant on a bucket covers those. */
export function copiesOfFile(href: string): string | undefined {
  const source = parseHref(href)
  if (!source || source.bucket === OWN_BUCKET) return undefined
  return `${copiesOfBucket(source.bucket)}${digestOf(source.key)}/`
}

/** The folder of one version of a file. */
export function copyFolderOf(href: string, version: string): string | undefined {
  const parent = copiesOfFile(href)
  return parent && `${parent}${digestOf(version)}/`
}

/** The copy of a file that is one image. It is complete if it exists. */
export function copyOfImage(href: string, version: string): string | undefined {
  const folder = copyFolderOf(href, version)
  return folder && folder + IMAGE_COPY
}
