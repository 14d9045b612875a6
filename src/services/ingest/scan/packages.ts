// A SAFE folder or an archive that holds only products, and has not changed, is left out of a scan as a whole. In a
// folder of 10,000 products, even judging each of their files by its path would take too long.
import { createHash } from 'node:crypto'
import { splitArchivePath } from '../../../archive-paths.js'
import type { FileEntry } from '../../../engine/files.js'
import type { EarlierScan } from '../../catalog/index.js'
import { unpackingFoldersOf } from './archives.js'
import { isCatalogued, type UnchangedScene } from './products.js'

const END_OF_NAME = /\.SAFE\/|(\.SAFE)?\.(zip|tar)(!\/|$)|\.SAFE$/i

/** A product's archive and its unpacked folder are one package. */
function packageOf(href: string): string | undefined {
  const end = href.search(END_OF_NAME)
  return end < 0 ? undefined : href.slice(0, end)
}

function versionOf(entries: FileEntry[]): string {
  const lines = entries.map(({ href, size, modified }) => `${href} ${size} ${modified}`)
  return createHash('sha1').update(lines.join('\n')).digest('base64')
}

/** Tests whether a member of an archive has a copy outside it. */
function unpackedTest(entries: FileEntry[]): (href: string) => boolean {
  let hrefs: Set<string> | undefined
  return (href) => {
    const [archive, member] = splitArchivePath(href) ?? []
    if (!archive) return false
    hrefs ??= new Set(entries.map((entry) => entry.href))
    return unpackingFoldersOf(archive).some((folder) => hrefs?.has(folder + member))
  }
}

export function findUnchangedPackages(entries: FileEntry[], earlier: EarlierScan | undefined) {
  if (!earlier) return { changed: entries, unchanged: [], remember() {} }
  const packages = new Map<string | undefined, FileEntry[]>()
  for (const entry of entries) {
    const name = packageOf(entry.href)
    if (!packages.get(name)?.push(entry)) packages.set(name, [entry])
  }
  const isUnpacked = unpackedTest(entries)
  const changed = [packages.get(undefined) ?? []]
  const unchanged: UnchangedScene[] = []
  const versions = new Map<string | undefined, string>()
  for (const [name, members] of packages) {
    if (name === undefined) continue
    const version = versionOf(members)
    const scenes = earlier.reads.get(`package ${name}`, version) as UnchangedScene[] | undefined
    if (scenes?.every((scene) => isCatalogued(scene, earlier) && !isUnpacked(scene.href)))
      unchanged.push(...scenes)
    else {
      changed.push(members)
      versions.set(name, version)
    }
  }
  return {
    changed: changed.flat(),
    unchanged,
    /** `otherPaths` are those of everything else that the scan found or reported. */
    remember(products: UnchangedScene[], otherPaths: string[]): void {
      // A product's own path has no extension.
      for (const path of otherPaths) versions.delete(packageOf(path) ?? path)
      const found = new Map<string | undefined, UnchangedScene[]>()
      for (const { ids, href, names, bands, family, version, mission } of products) {
        const name = packageOf(href)
        const scene = { ids, href, names, bands, family, version, mission }
        if (!found.get(name)?.push(scene)) found.set(name, [scene])
      }
      for (const [name, version] of versions)
        if (found.has(name)) earlier.reads.set(`package ${name}`, version, found.get(name))
    },
  }
}
