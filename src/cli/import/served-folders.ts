import type { ScanReport, ServedFolder } from '../../services/folders/index.js'
import type { Services } from '../server/services.js'
import { printLine, printReport, summaryOf, withProgressBar } from './reporter.js'

/** A folder with more files or items than this is checked after the server is ready, if it was catalogued before. */
const MAX_AWAITED = 5000
/** For each reason. The API lists all. */
const MAX_PRINTED_FILES = 20

/** Brings the catalog up to date with the folders of `swath serve FOLDER...`, and then keeps it so. */
export async function catalogueFolders(
  folders: Services['folders'],
  { watch }: { watch: boolean },
): Promise<void> {
  const later: ServedFolder[] = []
  const catalogue = async (folder: ServedFolder) => {
    // The folder reports its own failure.
    await folder.scan().catch(() => {})
    if (watch) void folder.watch()
  }
  await folders.removeUnserved()
  for (const folder of folders.served) {
    const { location } = folder.bucket
    folder.events = {
      onScan: (report, previous) => printScan(folder, report, previous),
      onFailure: (message) => printLine(`Cannot scan all of ${location}, so its items are kept. ${message}`),
    }
    const last = await folders.findLastScan(folder)
    if (last && Math.max(last.files, last.items) > MAX_AWAITED) {
      console.log(`${location} holds ${summaryOf(last)} Changes since its last scan will show shortly.`)
      later.push(folder)
    } else
      await withProgressBar(
        () => folder.progress,
        () => catalogue(folder),
      )
  }
  for (const folder of later) void catalogue(folder)
}

/** After the first scan, only what is new is printed. */
function printScan({ bucket }: ServedFolder, report: ScanReport, previous: ScanReport | undefined): void {
  const keyOf = ({ file, reason }: ScanReport['skipped'][0]) => `${file} ${reason}`
  const known = new Set(previous?.skipped.map(keyOf))
  const skipped = report.skipped.filter((one) => !known.has(keyOf(one)))
  printReport(
    { notes: previous ? [] : report.notes, skipped },
    { files: MAX_PRINTED_FILES, listedAt: `/api/v1/folders/${bucket.name}/skipped` },
  )
  const summary = summaryOf({ ...report, skipped: report.skipped.length })
  if (!previous || summary !== summaryOf({ ...previous, skipped: previous.skipped.length }))
    printLine(`${bucket.location} holds ${summary}`, console.log)
}
