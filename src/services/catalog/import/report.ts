import type { ImportJob, Progress, SkippedFile } from './job.js'

export interface ReportedFile extends SkippedFile {
  /** Whether it is an error, as a damaged file is. Other files are left out on purpose. */
  failed: boolean
}

/** The outcome of an import, as plain data. */
export interface ImportReport extends Pick<Progress, 'items' | 'collections' | 'errors'> {
  /** What was assumed. */
  notes: string[]
  skipped: ReportedFile[]
}

const FAILURE_REMEDY = 'Correct the file, or download it again.'

/** Collects what an import reports. `hooks` are for its job. */
export function collectReport(progress: Progress) {
  const notes: string[] = []
  const [failed, others]: [ReportedFile[], ReportedFile[]] = [[], []]
  const hooks: Pick<ImportJob, 'onError' | 'onNote' | 'onSkip'> = {
    onError: (file, reason) => void failed.push({ file, reason, remedy: FAILURE_REMEDY, failed: true }),
    onNote: (note) => void notes.push(note),
    onSkip: (skipped) => void others.push({ ...skipped, failed: false }),
  }
  function report(): ImportReport {
    const { items, collections, errors } = progress
    const sorted = others.toSorted((a, b) => (a.file < b.file ? -1 : 1))
    return { items, collections, errors, notes, skipped: failed.concat(sorted) }
  }
  return { hooks, report }
}
