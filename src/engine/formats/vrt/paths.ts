// From the file name of a source to an href. The result is always in a bucket or on the web, so that `Files`
// checks the caller's grants and the allowed hosts. A local path is never opened.
import { normalize, posix } from 'node:path'
import { archiveRootOf } from '../../../archive-paths.js'
import { unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import { quoted } from '../gdal-fields.js'

const IN_BUCKET = /^(s3:\/\/([^/]+)\/)(.*)$/s
const IN_ARCHIVE = /^\/vsi(?:zip|tar)\/\{?(.+?\.(?:zip|tar))\}?\/(.+)$/is

export const isOnWeb = (href: string): boolean => /^https?:\/\//i.test(href)

/** A relative name is taken from the VRT's folder, also where GDAL would take it from its working directory. */
export function resolveSource(files: Files, vrt: string, given: string): string {
  const reject = (reason: string) => unreadable(`${vrt} names the source ${quoted(given)}, ${reason}.`)
  const name = given.replace(/^\/vsicurl(_streaming)?\//, '').replace(/^\/vsis3(_streaming)?\//, 's3://')
  if (isOnWeb(name)) return name
  const path = name.replaceAll('\\', '/')
  const [, archive, member] = IN_ARCHIVE.exec(path) ?? []
  if (archive && member && !IN_ARCHIVE.test(archive) && !isOnWeb(vrt)) {
    const href = resolveSource(files, vrt, archive)
    if (isOnWeb(href)) throw reject('but Swath reads archives only in buckets')
    return archiveRootOf(href) + member
  }
  const isAbsolute = /^(\/|[a-z]:\/|s3:\/\/)/i.test(path)
  if (path.startsWith('/vsi') || (!isAbsolute && /^[a-z]\w+:/i.test(path)))
    throw reject('but Swath reads only files in buckets and on the web')
  if (isOnWeb(vrt)) {
    if (isAbsolute) throw reject('but a VRT on the web may name only URLs and relative paths')
    return new URL(path.split('/').map(encodeURIComponent).join('/'), vrt).href
  }
  const [, root = '', bucket, key = vrt] = IN_BUCKET.exec(vrt) ?? []
  if (path.startsWith('s3://')) return files.inBucket?.(name, bucket) ?? name
  const relative = posix.join(posix.dirname(key), path)
  const href = isAbsolute ? files.inBucket?.(normalize(name), bucket) : root + relative
  if (href?.startsWith(root) && (isAbsolute || !/^\.\.(\/|$)/.test(relative))) return href
  throw reject('which is outside its bucket. Give a relative path, or s3://BUCKET/key for another bucket')
}
