// GDAL writes what a format has no place for to FILE.aux.xml.
import { isTransient } from '../../errors.js'
import { encodingOf } from '../../text.js'
import type { Files } from '../files.js'

const MAX_BYTES = 1024 * 1024
const ENTITIES: Record<string, string> = { quot: '"', apos: "'", lt: '<', gt: '>', amp: '&' }

/** Empty if the image has none. */
export async function readSidecar(files: Files, href: string): Promise<string> {
  try {
    const range = await files.open(`${href}.aux.xml`).read(0, MAX_BYTES)
    return range ? new TextDecoder(encodingOf(range.bytes)).decode(range.bytes) : ''
  } catch (error) {
    // S3 denies access to a missing file if the caller may not list the bucket.
    if (isTransient(error)) throw error
    return ''
  }
}

export const crsInSidecar = (text: string): string | undefined =>
  /<SRS(?:\s[^<>]*)?>([^<]+)</
    .exec(text)?.[1]
    ?.replace(/&(\w+);/g, (entity, name) => ENTITIES[name] ?? entity)
