import { isAbsolute, sep } from 'node:path'
import { badRequest } from '../../errors.js'

const MAX_KEY_BYTES = 1024

/** As in S3 itself, the key is taken literally: nothing is percent-encoded. */
export const bucketHref = (bucket: string, key = ''): string => `s3://${bucket}/${key}`

/** Splits `s3://bucket/key`. Returns `undefined` for any other scheme, and rejects keys that contain "..". */
export function parseHref(href: string): { bucket: string; key: string } | undefined {
  const [, bucket, key = ''] = /^s3:\/\/([^/]+)(?:\/(.*))?$/is.exec(href) ?? []
  if (bucket === undefined) return undefined
  if (key.split(/[/\\]/).includes('..') || key.includes('\0')) {
    throw badRequest(`The path ${JSON.stringify(key)} may not contain ".." or a NUL character.`)
  }
  if (Buffer.byteLength(key) > MAX_KEY_BYTES)
    throw badRequest(`A path may be at most ${MAX_KEY_BYTES} bytes long.`)
  return { bucket, key }
}

export interface BucketLocation {
  name: string
  /** The real path of a folder, or `s3://bucket/prefix`. */
  location: string
}

/** Converts a location inside one of these buckets to `s3://NAME/key`. Of several, the preferred or else the innermost is used. */
export function bucketLocator(
  buckets: readonly BucketLocation[],
): (location: string, preferred?: string) => string | undefined {
  const closed = (location: string) => location.replace(/[/\\]*$/, isAbsolute(location) ? sep : '/')
  const named = buckets.map(({ name }) => bucketHref(name))
  const roots = buckets
    .map(({ name, location }) => ({ name, root: closed(location) }))
    .sort((a, b) => b.root.length - a.root.length)
  return (location, preferred) => {
    const around = roots.filter(({ root }) => location.startsWith(root))
    const bucket = around.find(({ name }) => name === preferred) ?? around[0]
    if (bucket) return bucketHref(bucket.name, location.slice(bucket.root.length).replaceAll(sep, '/'))
    return named.some((root) => location.startsWith(root)) ? location : undefined
  }
}
