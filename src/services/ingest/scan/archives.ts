import pMap from 'p-map'
import { archiveRootOf, isArchive } from '../../../archive-paths.js'
import type { FileEntry } from '../../../engine/files.js'
import {
  findFolderFormat,
  findFormat,
  findSecondaryFormat,
  isUnreadRaster,
  needsConversion,
} from '../../../engine/formats/registry.js'
import { messageOf } from '../../../errors.js'
import type { ImportRecord } from '../../catalog/index.js'
import { isHidden } from './paths.js'
import type { Scan } from './scan.js'
import { SKIPS } from './skips.js'

const PARALLEL_ARCHIVES = 8

/** Programs unpack an archive beside it, or into a folder of its name. */
export const unpackingFoldersOf = (archive: string): [string, string] => [
  archive.replace(/[^/]*$/, ''),
  archive.replace(/\.\w+$/, '/'),
]

/** Replaces each archive with the files in it. */
export async function listArchives(entries: readonly FileEntry[], { files, summary, reads }: Scan) {
  const errors: ImportRecord[] = []

  async function isUnpacked(archive: string, members: FileEntry[]): Promise<boolean> {
    const paths = members.map(({ href, size }) => ({ path: href.slice(archiveRootOf(archive).length), size }))
    async function holdsAll(folder: string): Promise<boolean> {
      for (const { path, size } of paths) {
        // A file that a STAC item names is not among the entries.
        const copy =
          reads.sizeOf(folder + path) ?? (await files.stat(folder + path).catch(() => undefined))?.size
        if (copy !== size) return false
      }
      return true
    }
    const [beside, own] = unpackingFoldersOf(archive)
    return (await holdsAll(beside)) || holdsAll(own)
  }

  async function membersOf({ href, modified }: FileEntry): Promise<FileEntry[]> {
    const members: FileEntry[] = []
    for await (const member of files.list(archiveRootOf(href))) members.push({ ...member, modified })
    return members
  }

  async function list(entry: FileEntry): Promise<FileEntry[]> {
    const members = await reads
      .once(`archive ${entry.href}`, [entry.href], () => membersOf(entry))
      .catch((error) => void errors.push({ at: entry.href, error: messageOf(error) }))
    if (!members) return []
    const visible = members.filter(({ href }) => !isHidden(href))
    const main = visible.filter(
      ({ href }) => findFormat({ href }) ?? findFolderFormat(href) ?? needsConversion(href),
    )
    const rasters = main.length > 0 ? main : visible.filter(({ href }) => findSecondaryFormat(href))
    const isEmpty =
      rasters.length === 0 && !visible.some(({ href }) => isUnreadRaster(href) || isArchive(href))
    if (isEmpty) summary.skip(entry.href, SKIPS.emptyArchive)
    else if (rasters.length > 0 && (await isUnpacked(entry.href, rasters)))
      summary.skip(entry.href, SKIPS.unpacked)
    else return members
    return []
  }

  const isListed = ({ href }: FileEntry) => isArchive(href) && !isHidden(href)
  const archives = entries.filter(isListed)
  reads.expect(archives.length)
  const members = (await pMap(archives, list, { concurrency: PARALLEL_ARCHIVES })).flat()
  reads.addEntries(members)
  return { entries: entries.filter((entry) => !isListed(entry)).concat(members), errors }
}
