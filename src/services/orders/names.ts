// Every name that a user or a catalog supplies passes through here before it becomes part of a path.
import { createHash } from 'node:crypto'

const MAX_BYTES = 120

/** One segment of a path. A name that had to change gets a digest of the original, so that different names stay different. */
export function safeName(name: string): string {
  const letters = [...name.replace(/[^\p{L}\p{N}_.+=@() -]|^[. ]|[. ]$|\.(?=\.)/gu, '_')]
  while (Buffer.byteLength(letters.join('')) > MAX_BYTES)
    letters.length = Math.min(letters.length - 1, MAX_BYTES)
  const safe = letters.join('')
  return safe === name && name !== ''
    ? name
    : `${safe}-${createHash('sha256').update(name).digest('hex').slice(0, 8)}`
}

export const isSafeName = (name: string): boolean => safeName(name) === name

/** `a/b.tif?x` gives `b` and `.tif`. */
export function stemAndExtension(href: string): [stem: string, extension: string] {
  const path = href.startsWith('s3://') ? href : href.replace(/[?#].*/s, '')
  const [, stem = '', extension = ''] = /([^/]*?)(\.[A-Za-z\d]{1,8})?$/.exec(path) ?? []
  return [stem, extension]
}

export const isXml = ({ type = '', extension }: { type: string | undefined; extension: string }): boolean =>
  /xml/.test(type) || /^\.xml$/i.test(extension)
