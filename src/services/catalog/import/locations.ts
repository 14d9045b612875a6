// A location is an absolute local path, `s3://bucket/key` or an HTTP URL.
import { dirname, isAbsolute, posix, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { bucketHref, parseHref } from '../../../platform/storage/index.js'

export type { BucketLocation } from '../../../platform/storage/index.js'

export const isRemote = (location: string): boolean => /^https?:\/\//i.test(location)

export const isLocal = (location: string): boolean => isAbsolute(location)

const hasScheme = (href: string) => /^[a-z][a-z\d+.-]+:/i.test(href)

/** Includes the trailing separator. */
export const folderOf = (location: string): string => location.replace(/[^/\\]*$/, '')

export const nameOf = (location: string): string => location.split(/[/\\]/).findLast(Boolean) ?? ''

/** Resolves an href in the document at `base`. An href in a remote document never resolves to a local file. */
export function resolveHref(base: string, href: string): string {
  if (isRemote(base)) return hasScheme(href) || !URL.canParse(href, base) ? href : new URL(href, base).href
  if (/^file:\/\/\//i.test(href)) return fileURLToPath(href)
  if (hasScheme(href) || isAbsolute(href)) return href
  const relative = href.replaceAll('\\', '/')
  const stored = parseHref(base)
  if (!stored) return resolve(dirname(base), relative)
  return bucketHref(stored.bucket, posix.join(posix.dirname(stored.key), relative))
}
