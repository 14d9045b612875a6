// What scans found. It is in the database, so that every server process can list it.
import { eq, sql } from 'drizzle-orm'
import { booleanArray, type Db, findRow, textArray } from '../../platform/database/index.js'
import { sanitizeText } from '../../text.js'
import type { ImportReport } from '../catalog/index.js'
import { folderScans, skippedFiles } from './tables.js'

const MAX_STORED_SKIPS = 100_000

export interface ScanReport extends ImportReport {
  files: number
  /** See `Lister`. */
  identity: string | undefined
  /** Why some files could not be read for now. The scan must be repeated. */
  outage: string | undefined
}

export const findScan = (db: Db, folder: string) => findRow(db, folderScans, eq(folderScans.folder, folder))

export async function removeScan(db: Db, folder: string): Promise<void> {
  await db.delete(folderScans).where(eq(folderScans.folder, folder))
}

/** The list of skipped files is long, and seldom changes, so it is written only if `withSkipped` is set. */
export async function saveScan(
  db: Db,
  folder: string,
  report: ScanReport,
  withSkipped: boolean,
): Promise<void> {
  const { files, items, collections, errors, notes, skipped } = report
  const row = {
    ...{ files, items, collections, errors, identity: report.identity ?? null },
    ...{ scannedAt: new Date(), skipped: skipped.length, notes: notes.map(sanitizeText) },
  }
  const listed = skipped.slice(0, MAX_STORED_SKIPS)
  const column = (name: 'file' | 'reason' | 'remedy') =>
    textArray(listed.map((one) => sanitizeText(one[name])))
  await db.transaction(async (tx) => {
    // This locks the row, so two processes do not write the list at once.
    await tx
      .insert(folderScans)
      .values({ folder, ...row })
      .onConflictDoUpdate({ target: folderScans.folder, set: row })
    if (!withSkipped) return
    await tx.delete(skippedFiles).where(eq(skippedFiles.folder, folder))
    if (listed.length === 0) return
    await tx.execute(sql`
      insert into skipped_files (folder, file, reason, remedy, failed, ordinal)
      select ${folder}::text, * from unnest(${column('file')}, ${column('reason')}, ${column('remedy')},
        ${booleanArray(listed.map(({ failed }) => failed))}) with ordinality`)
  })
}
