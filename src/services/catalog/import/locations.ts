// A location is an absolute local path, `s3://bucket/key` or an HTTP URL.
import { dirname, isAbsolute, posix, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { bucketHref, parseHref } from '../../../platform/storage/index.js'

export interface BucketLocation {
  name: string
  /** The real path of a folder, or `s3://bucket/prefix`. */
  location: string
}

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

/** Converts a location inside one of these buckets to `s3://NAME/key`. The innermost bucket is used. */
export function bucketLocator(buckets: readonly BucketLocation[]): (location: string) => string | undefined {
  const closed = (location: string) => location.replace(/[/\\]*$/, isLocal(location) ? sep : '/')
  const named = buckets.map(({ name }) => bucketHref(name))
  const roots = buckets
    .map(({ name, location }) => ({ name, root: closed(location) }))
    .sort((a, b) => b.root.length - a.root.length)
  return (location) => {
    const bucket = roots.find(({ root }) => location.startsWith(root))
    if (bucket) return bucketHref(bucket.name, location.slice(bucket.root.length).replaceAll(sep, '/'))
    return named.some((root) => location.startsWith(root)) ? location : undefined
  }
}
