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
