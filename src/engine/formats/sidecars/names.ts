// What the files beside an image are called, and which of them exist.
import type { Files } from '../../files.js'
import { fileExists } from '../../locate.js'

export const SIDECAR_KINDS = ['aux', 'world', 'prj', 'overviews', 'mask', 'maskOverviews'] as const
export type SidecarKind = (typeof SIDECAR_KINDS)[number]

/** Matches more than `sidecarNames` does, without knowing the image. */
export const SIDECAR_SUFFIX = /\.(aux\.xml|msk\.ovr|msk|ovr|prj|wld|\w{2,4}w)$/i

/** The query of a URL, which may hold a signature, goes after a sidecar's name too. */
function split(href: string): { folder: string; name: string; query: string } {
  const end = /^https?:/i.test(href) ? href.search(/[?#]|$/) : href.length
  const start = href.lastIndexOf('/', end - 1) + 1
  return { folder: href.slice(0, start), name: href.slice(start, end), query: href.slice(end) }
}

export function siblingHref(href: string, sibling: string): string {
  const { folder, query } = split(href)
  return folder + sibling + query
}

/** Each as the start of the name, and a suffix that may be in either case. The preferred one is first. */
function patternsOf(href: string, worldExtensions: readonly string[], kind: SidecarKind): [string, string][] {
  const { name } = split(href)
  const stem = name.replace(/\.\w+$/, '')
  if (kind === 'overviews') return [[name, '.ovr']]
  if (kind === 'mask') return [[name, '.msk']]
  if (kind === 'maskOverviews') return [[name, '.msk.ovr']]
  if (worldExtensions.length === 0) return []
  if (kind === 'aux') return [[name, '.aux.xml']]
  return (kind === 'prj' ? ['prj'] : [...worldExtensions, 'wld']).map((extension) => [stem, `.${extension}`])
}

/** Those of `names` that are sidecars of the image, so that no list can make us read any other file. */
export function sidecarNames(
  href: string,
  worldExtensions: readonly string[],
  names: readonly string[],
  kinds: readonly SidecarKind[] = SIDECAR_KINDS,
): string[] {
  return kinds
    .flatMap((kind) => patternsOf(href, worldExtensions, kind))
    .flatMap(([start, suffix]) =>
      names.filter((name) => name.startsWith(start) && name.slice(start.length).toLowerCase() === suffix),
    )
}

/** Asks the storage for each possible name. */
export async function probeSidecar(
  files: Files,
  href: string,
  worldExtensions: readonly string[],
  kind: SidecarKind,
): Promise<string | undefined> {
  // Programs that write the other sidecars in upper case write the image's extension so too.
  const eitherCase = kind === 'world' || kind === 'prj' || /\.[A-Z\d]+$/.test(split(href).name)
  const names = patternsOf(href, worldExtensions, kind).flatMap(([start, suffix]) =>
    (eitherCase ? [suffix, suffix.toUpperCase()] : [suffix]).map((spelled) => start + spelled),
  )
  const found = await Promise.all(names.map((name) => fileExists(files, siblingHref(href, name))))
  return names[found.indexOf(true)]
}
