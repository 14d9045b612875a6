import pMap from 'p-map'
import { archiveRootOf, isArchive } from '../../../archive-paths.js'
import type { FileEntry } from '../../../engine/files.js'
import { findFolderFormat, findFormat, findSecondaryFormat } from '../../../engine/formats/registry.js'
import { messageOf } from '../../../errors.js'
import type { ImportRecord, SourceFiles } from '../../catalog/index.js'
import { isHidden } from './paths.js'
import type { Summary } from './summary.js'

const PARALLEL_ARCHIVES = 8

/** Replaces each archive with the files in it. */
export async function listArchives(entries: readonly FileEntry[], files: SourceFiles, summary: Summary) {
  const errors: ImportRecord[] = []
  const sizes = new Map(entries.map(({ href, size }) => [href, size]))

  /** Programs unpack an archive beside it, or into a folder of its name. */
  async function isUnpacked(archive: string, members: FileEntry[]): Promise<boolean> {
    const paths = members.map(({ href, size }) => ({ path: href.slice(archiveRootOf(archive).length), size }))
    async function holdsAll(folder: string): Promise<boolean> {
      for (const { path, size } of paths) {
        // A file that a STAC item names is not among the entries.
        const copy =
          sizes.get(folder + path) ?? (await files.stat(folder + path).catch(() => undefined))?.size
        if (copy !== size) return false
      }
      return true
    }
    return (await holdsAll(archive.replace(/[^/]*$/, ''))) || holdsAll(archive.replace(/\.\w+$/, '/'))
  }

  async function list(entry: FileEntry): Promise<FileEntry[]> {
    if (!isArchive(entry.href) || isHidden(entry.href)) return [entry]
    const members: FileEntry[] = []
    try {
      for await (const member of files.list(archiveRootOf(entry.href))) members.push(member)
    } catch (error) {
      errors.push({ at: entry.href, error: messageOf(error) })
      return []
    }
    const visible = members.filter(({ href }) => !isHidden(href))
    const main = visible.filter(({ href }) => findFormat({ href }) ?? findFolderFormat(href))
    const rasters = main.length > 0 ? main : visible.filter(({ href }) => findSecondaryFormat(href))
    if (rasters.length === 0) summary.add('Archives that hold no raster in a supported format', entry.href)
    else if (await isUnpacked(entry.href, rasters)) {
      summary.add('Archives that were skipped because they are unpacked here too', entry.href)
      return []
    }
    return members
  }
  return { entries: (await pMap(entries, list, { concurrency: PARALLEL_ARCHIVES })).flat(), errors }
}
