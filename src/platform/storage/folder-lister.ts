// Polls a local folder. Notifications do not reach us from network drives or some container mounts, and Linux limits
// their number. The calls are synchronous, which is several times faster, so this must not run on the main thread.
import { type Dirent, readdirSync, realpathSync, type Stats, statSync } from 'node:fs'
import { sep } from 'node:path'
import { unavailable } from '../../errors.js'
import type { BucketEntry } from './bucket.js'
import { ABSENT, codeOf, type FolderBucket, PARTIAL } from './folder.js'
import { changedKeys, type Lister, type Unlisted } from './lister.js'

/** A folder's own time does not change when a file in it is overwritten, so each poll also reads this many files' times. */
const FILES_PER_POLL = 25_000
/** A folder in which something changed is read at every poll for this long. */
const RECENT_MS = 60_000

interface Folder extends Contents {
  version: string
  /** The number of the poll that last read it. */
  readAt: number
  changedAt: number
}

interface Contents {
  files: Map<string, { size: number; modified: number }>
  /** Names and real paths. */
  subfolders: [string, string][]
  unlisted: [string, Unlisted][]
}

const NO_FILES = new Map()
/** The time of the inode also changes with permissions, and when a copy gets the time of its original. */
const timeOf = ({ mtimeMs, ctimeMs }: Stats) => Math.max(mtimeMs, ctimeMs)

export class FolderLister implements Lister {
  identity: string | undefined
  readonly #bucket: FolderBucket
  readonly #filesPerPoll: number
  /** By key, which is empty or ends in a slash. */
  #folders = new Map<string, Folder>()
  #polls = 0

  constructor(bucket: FolderBucket, filesPerPoll = FILES_PER_POLL) {
    this.#bucket = bucket
    this.#filesPerPoll = filesPerPoll
  }

  async refresh(thorough: boolean): Promise<string[]> {
    const { root } = this.#bucket
    this.identity = statIfPresent(root)?.ino.toString()
    if (!this.identity) throw unavailable(`${root} no longer exists.`)
    const [before, after] = [this.#folders, new Map<string, Folder>()]
    const due = thorough ? undefined : this.#longestUnread()
    const now = performance.now()
    const changed: string[] = []
    const ancestors = new Set<string>()
    this.#polls++

    const visit = (key: string, path: string): void => {
      const stats = ancestors.has(path) ? undefined : statIfPresent(path)
      if (!stats?.isDirectory()) return
      const known = before.get(key)
      const version = `${stats.ino} ${timeOf(stats)}`
      let folder = known
      if (
        !folder ||
        folder.version !== version ||
        (due?.has(folder) ?? true) ||
        now - folder.changedAt < RECENT_MS
      ) {
        const contents = this.#read(path, key === '')
        const names = changedKeys(known?.files ?? NO_FILES, contents.files)
        names.push(...changedNames(known?.unlisted ?? [], contents.unlisted))
        for (const name of names) changed.push(key + name)
        const changedAt = names.length > 0 && before.size > 0 ? now : (known?.changedAt ?? -Infinity)
        folder = { ...contents, version, readAt: this.#polls, changedAt }
      }
      after.set(key, folder)
      ancestors.add(path)
      for (const [name, real] of folder.subfolders) visit(`${key}${name}/`, real)
      ancestors.delete(path)
    }
    visit('', root)
    for (const [key, { files }] of before)
      if (!after.has(key)) for (const name of files.keys()) changed.push(key + name)
    this.#folders = after
    return changed
  }

  *entries(): Generator<BucketEntry> {
    for (const [key, { files }] of this.#folders)
      for (const [name, { size, modified }] of files) yield { key: key + name, size, modified }
  }

  *unlisted(): Generator<[string, Unlisted]> {
    for (const [key, { unlisted }] of this.#folders)
      for (const [name, cause] of unlisted) yield [key + name, cause]
  }

  #longestUnread(): Set<Folder> {
    const due = new Set<Folder>()
    let files = 0
    for (const folder of [...this.#folders.values()].sort((a, b) => a.readAt - b.readAt)) {
      if (files >= this.#filesPerPoll) break
      due.add(folder)
      files += folder.files.size + 1
    }
    return due
  }

  #read(path: string, isRoot: boolean): Contents {
    const found: Contents = { files: new Map(), subfolders: [], unlisted: [] }
    const prefix = path.endsWith(sep) ? path : path + sep
    const add = (entry: Dirent) => {
      const { name } = entry
      // Node has replaced the invalid bytes, so this name opens nothing.
      if (name.includes('\uFFFD') && !statIfPresent(prefix + name))
        return void found.unlisted.push([name, 'name-encoding'])
      const real = entry.isSymbolicLink() ? realpathSync.native(prefix + name) : prefix + name
      if (!this.#bucket.admits(real)) {
        if (entry.isSymbolicLink()) found.unlisted.push([name, 'outside-link'])
        return
      }
      const stats = entry.isDirectory() ? undefined : statSync(real)
      if (!stats || stats.isDirectory()) found.subfolders.push([name, real])
      else if (stats.isFile()) found.files.set(name, { size: stats.size, modified: timeOf(stats) })
    }
    let entries: Dirent[] = []
    try {
      entries = readdirSync(path, { withFileTypes: true })
    } catch (error) {
      if (isRoot || !isAbsentOrDenied(error)) throw error
      if (codeOf(error) === 'EACCES') found.unlisted.push(['', 'no-permission'])
    }
    for (const entry of entries) {
      try {
        if (!entry.name.startsWith(PARTIAL)) add(entry)
      } catch (error) {
        if (!isAbsentOrDenied(error)) throw error
        if (codeOf(error) === 'EACCES') found.unlisted.push([entry.name, 'no-permission'])
        else if (entry.isSymbolicLink()) found.unlisted.push([entry.name, 'broken-link'])
      }
    }
    return found
  }
}

function changedNames(before: Contents['unlisted'], after: Contents['unlisted']): string[] {
  const versionsOf = (list: typeof before) => new Map(list.map(([name]) => [name, { size: 0 }]))
  return changedKeys(versionsOf(before), versionsOf(after))
}

/** Any other error, such as EIO, ends the poll, so that no file seems to be deleted. */
const isAbsentOrDenied = (error: unknown): boolean => [...ABSENT, 'EACCES'].includes(codeOf(error))

function statIfPresent(path: string): Stats | undefined {
  try {
    return statSync(path)
  } catch (error) {
    if (isAbsentOrDenied(error)) return undefined
    throw error
  }
}
