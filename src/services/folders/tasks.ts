import type { BucketConfig } from '../../platform/storage/index.js'
import { task } from '../../platform/threads/task.js'
import { type ItemKey, Progress } from '../catalog/index.js'
import type { ScanReport } from './reports.js'
import { FolderScanner, type ScanHost } from './scanner.js'

const PROGRESS_MS = 200

export interface CheckInput {
  bucket: BucketConfig
  cache: { path: string; settings: unknown }
  identity: string | undefined
  /** Scan at once, even if nothing seems to have changed. */
  now: boolean
  /** Scan even if no file has changed, but leave out those that are still changing. */
  isDue: boolean
  /** Files and folders whose items are counted apart. */
  sources: string[]
}

export interface CheckResult {
  /** Absent if no scan was due. */
  report: ScanReport | undefined
  inSources: { items: number; collections: number }
  /** Whether no change is waiting to be catalogued. */
  isIdle: boolean
  listingMs: number
}

export type Question = { call: keyof ScanHost; args: unknown[] } | { progress: Progress }

const scanners = new Map<string, FolderScanner>()

export const checkFolder = task<CheckInput, CheckResult, Question, unknown>(
  'folders.check',
  async ({ bucket, cache, identity, now, isDue, sources }, { storage }, { ask }) => {
    const isNew = !scanners.has(bucket.name)
    const scanner = scanners.get(bucket.name) ?? new FolderScanner(storage, bucket, cache)
    const { changes } = scanner
    const started = performance.now()
    if (now || isNew) await changes.lookNow()
    scanners.set(bucket.name, scanner)
    const mustScan = now || isNew || (await changes.poll()) || isDue
    const listingMs = performance.now() - started

    const inSources: ItemKey[] = []
    const onItem = (at: string, item: ItemKey) => void (isInSources(at, sources) && inSources.push(item))
    const host = new Proxy({} as ScanHost, {
      get:
        (_, call: keyof ScanHost) =>
        (...args: unknown[]) =>
          ask({ call, args }),
    })
    const progress = new Progress()
    const timer = setInterval(() => void ask({ progress }), PROGRESS_MS)
    try {
      const report = mustScan ? await scanner.scan({ host, identity, progress, onItem }) : undefined
      const collections = new Set(inSources.map(({ collection }) => collection)).size
      return {
        report,
        inSources: { items: inSources.length, collections },
        isIdle: changes.isIdle,
        listingMs,
      }
    } finally {
      clearInterval(timer)
    }
  },
)

/** `at` is an href, which may be followed by a line number or a path in an archive. */
export const isInSources = (at: string, sources: readonly string[]): boolean =>
  sources.some(
    (source) => at.startsWith(source) && (source.endsWith('/') || /^($|[:,!])/.test(at.slice(source.length))),
  )

export const folderTasks = [checkFolder]
