// Decides which of an asset's locations is read.
import { unescape as percentDecode } from 'node:querystring'
import { isTransient } from '../errors.js'
import type { Files } from './files.js'

const MAX_ALTERNATES = 16

export interface Locations {
  href: string
  /** From STAC's alternate-assets extension. */
  alternates?: string[] | undefined
}

export function alternatesOf({ alternate }: Record<string, unknown>): string[] | undefined {
  if (!alternate) return undefined
  const hrefs = Object.values(alternate).map((entry) => Object(entry).href)
  return hrefs.filter((href) => typeof href === 'string').slice(0, MAX_ALTERNATES)
}

/** A path as it is written and, if that differs, percent-decoded. Catalogs use both. A web server decodes its own. */
export function spellingsOf(href: string): string[] {
  const encoded = /%[\da-f]{2}/i.test(href) && !/^https?:/i.test(href)
  return encoded ? [href, percentDecode(href)] : [href]
}

function mayRead(files: Files, href: string): boolean {
  try {
    files.open(href)
    return true
  } catch {
    return false
  }
}

export async function fileExists(files: Files, href: string): Promise<boolean> {
  try {
    return (await files.open(href).read(0, 1)) !== undefined
  } catch (error) {
    // S3 denies access to a missing file if the caller may not list the bucket.
    if (isTransient(error)) throw error
    return false
  }
}

/**
 * The first location that the caller may read, decoded if only that spelling exists. If there is none, the main
 * one, so that reading it reports the reason.
 */
export async function locate(
  files: Files,
  { href, alternates = [] }: Locations,
  exists = (candidate: string) => fileExists(files, candidate),
): Promise<string> {
  if (alternates.length === 0 && !href.includes('%')) return href
  for (const location of [href, ...alternates]) {
    const [first, decoded] = spellingsOf(location).filter((spelling) => mayRead(files, spelling))
    if (first !== undefined)
      return decoded !== undefined && !(await exists(first)) && (await exists(decoded)) ? decoded : first
  }
  return href
}
