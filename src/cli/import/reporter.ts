// What an import or a scan prints.
import type { ImportReport, Progress, ReportedFile } from '../../services/catalog/index.js'

const BAR_WIDTH = 30
const REDRAW_MS = 100
const CLEAR_LINE = process.stderr.isTTY ? '\r\x1b[K' : ''

const counted = (count: number, noun: string) =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`

/** `skipped` includes the errors. */
export function summaryOf(counts: Record<'items' | 'collections' | 'errors' | 'skipped', number>): string {
  const { items, collections, errors, skipped } = counts
  const failed = errors > 0 ? `; ${counted(errors, 'record')} failed` : ''
  const others = skipped > errors ? ` Skipped ${counted(skipped - errors, 'file')}.` : ''
  return `${counted(items, 'item')} in ${counted(collections, 'collection')}${failed}.${others}`
}

/** Messages quote untrusted files, so control characters must not reach the terminal. */
export function printLine(line: string, print = console.error): void {
  if (CLEAR_LINE) process.stderr.write(CLEAR_LINE)
  print(line.replace(/\p{Cc}/gu, ' '))
}

/** Prints the errors, then the notes, then the other skipped files under their reason and remedy. */
export function printReport(
  { notes, skipped }: Pick<ImportReport, 'notes' | 'skipped'>,
  limit?: { files: number; listedAt: string },
): void {
  function printFiles(files: ReportedFile[], lineOf: (file: ReportedFile) => string) {
    const shown = files.slice(0, limit?.files)
    for (const file of shown) printLine(lineOf(file))
    if (limit && files.length > shown.length)
      printLine(
        `  and ${(files.length - shown.length).toLocaleString('en')} more, listed at ${limit.listedAt}`,
      )
  }
  const failures = skipped.filter(({ failed }) => failed)
  printFiles(failures, ({ file, reason }) => `${file}: ${reason}`)
  if (failures[0]) printLine(`  ${failures[0].remedy}`)
  for (const note of notes) printLine(note)
  const byCause = new Map<string, ReportedFile[]>()
  for (const file of skipped.filter(({ failed }) => !failed)) {
    const cause = `${file.reason} ${file.remedy}`
    if (!byCause.get(cause)?.push(file)) byCause.set(cause, [file])
  }
  for (const [cause, files] of byCause) {
    printLine(`Skipped: ${cause}`)
    printFiles(files, ({ file }) => `  ${file}`)
  }
}

/** On a terminal, shows a progress bar on standard error while `work` runs. */
export async function withProgressBar<T>(
  current: () => Progress | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const { stderr } = process
  if (!stderr.isTTY) return work()
  const started = performance.now()
  const redraw = () => stderr.write(CLEAR_LINE + barOf(current(), performance.now() - started))
  const timer = setInterval(redraw, REDRAW_MS)
  try {
    return await work()
  } finally {
    clearInterval(timer)
    stderr.write(CLEAR_LINE)
  }
}

function barOf(progress: Progress | undefined, elapsedMs: number): string {
  if (!progress) return 'Waiting for the scan'
  const { items, bytesRead, bytesExpected, reads, readsExpected } = progress
  if (reads < readsExpected)
    return withBar(
      reads / readsExpected,
      `Reading ${reads.toLocaleString('en')} of ${readsExpected.toLocaleString('en')}`,
    )
  if (items + bytesExpected + readsExpected === 0) return 'Looking for files'
  const perSecond = Math.round((items * 1000) / elapsedMs)
  const counts = `${counted(items, 'item')}, ${perSecond.toLocaleString('en')} a second`
  // The total size of linked files is not known in advance, and neither is the number of scenes.
  const share = readsExpected > 0 ? Number.NaN : bytesRead / bytesExpected
  return share <= 1.01 ? withBar(share, counts) : counts
}

const withBar = (share: number, text: string) =>
  `${'█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░')} ${Math.floor(share * 100)}%  ${text}`
