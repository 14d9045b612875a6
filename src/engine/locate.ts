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

/** Whether this caller can read the file. Throws if the storage is down. */
export async function fileExists(files: Files, href: string): Promise<boolean> {
  try {
    return (await files.open(href).read(0, 1)) !== undefined
  } catch (error) {
    // S3 denies access to a missing file if the caller may not list the bucket.
    if (isTransient(error)) throw error
    return false
  }
}

/** The spellings of the href, then those of its alternates, as far as the caller may read them. */
export function candidatesOf(files: Files, { href, alternates = [] }: Locations): string[] {
  if (alternates.length === 0 && !href.includes('%')) return [href]
  const all = new Set([href, ...alternates].flatMap(spellingsOf))
  const allowed = [...all].filter((candidate) => mayRead(files, candidate))
  return allowed.length > 0 ? allowed : [href]
}

/** Undefined if none exists. Storage that is down is an error only if no later candidate exists. */
export async function firstExisting(
  candidates: readonly string[],
  exists: (href: string) => Promise<boolean>,
): Promise<string | undefined> {
  let outage: unknown
  for (const candidate of candidates) {
    try {
      if (await exists(candidate)) return candidate
    } catch (error) {
      outage ??= error
    }
  }
  if (outage) throw outage
  return undefined
}

/** Where a file is read. If it is nowhere, the first candidate, so that reading it reports the reason. */
export async function locate(files: Files, locations: Locations): Promise<string> {
  const candidates = candidatesOf(files, locations)
  if (candidates.length === 1) return candidates[0]!
  return (await firstExisting(candidates, (href) => fileExists(files, href))) ?? candidates[0]!
}
