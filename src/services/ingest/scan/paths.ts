import { createHash } from 'node:crypto'
import { findFormat } from '../../../engine/formats/registry.js'
import { parseHref } from '../../../platform/storage/index.js'
import { FILES_VERSION, type SourceFiles } from '../../catalog/index.js'

const MAX_ID_LENGTH = 400

/** The name of a file or store without its extension, then those of its folders and its archive, from the inside out. */
export function namesOf(href: string): [own: string, ...folders: string[]] {
  const { bucket = '', key = '' } = parseHref(href) ?? {}
  const [own = bucket, ...folders] = key
    .replace(/\.(zip|tar)!\//i, '/')
    .split('/')
    .filter(Boolean)
    .reverse()
  return [own.replace(findFormat({ href }) ? /(?<=.)\.\w+$/ : /(?<=.)\.[a-z]+$/i, ''), ...folders]
}

/** An id from a path in a bucket, so that it does not depend on what else is there. */
export function idOf([own, ...folders]: readonly string[]): string {
  const names = [own ?? '', ...folders].filter(Boolean).reverse()
  // Files often repeat the name of their folder.
  const distinct = names.filter((name, index) => !names[index + 1]?.startsWith(name))
  return distinct
    .join('_')
    .replace(/[,\p{Cc}]/gu, '-')
    .slice(-MAX_ID_LENGTH)
}

/** Such as `.git`, or the `._` files that macOS writes on other file systems. */
export const isHidden = (href: string): boolean => /\/\.[^/]*(\/|$)|\/__MACOSX\//.test(href)

/** Used as the date of an undated file. The time of the scan would change with every scan. */
export const loadModifiedTime = async (files: SourceFiles, href: string): Promise<Date> =>
  (await files.stat(href))?.modified ?? new Date(0)

export const hashOf = (facts: unknown): string =>
  createHash('sha256').update(JSON.stringify(facts)).digest('base64url').slice(0, 16)

/** A property that changes with the files, which makes their item a new revision and invalidates the cache. */
export const fingerprintOf = (facts: unknown[]) => ({ [FILES_VERSION]: hashOf(facts) })
