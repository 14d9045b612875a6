import { type ImportJob, importSources, Progress } from '../../services/catalog/index.js'
import { scanImagery } from '../../services/ingest/index.js'

const BAR_WIDTH = 30
const REDRAW_MS = 100
const CLEAR_LINE = '\r\x1b[K'

const counted = (count: number, noun: string) =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`

export function summaryOf({ items, collections, errors }: Progress): string {
  const failed = errors > 0 ? `; ${counted(errors, 'record')} failed` : ''
  return `${counted(items, 'item')} in ${counted(collections, 'collection')}${failed}.`
}

/** Runs an import, and prints its errors and notes to standard error. On a terminal, it also shows a progress bar. */
export async function importWithProgress(
  locations: string[],
  job: Omit<ImportJob, 'imagery' | 'progress' | 'onError' | 'onNote' | 'onSkip'>,
): Promise<Progress> {
  const { stderr } = process
  const progress = new Progress()
  const started = performance.now()
  const clear = stderr.isTTY ? CLEAR_LINE : ''
  // Messages quote untrusted files, so control characters must not reach the terminal.
  const onNote = (line: string) => stderr.write(`${clear}${line.replace(/\p{Cc}/gu, ' ')}\n`)
  const onError = (at: string, message: string) => onNote(`${at}: ${message}`)
  const onSkip: ImportJob['onSkip'] = ({ file, reason, remedy }) => onNote(`${file}: ${reason} ${remedy}`)
  const redraw = () => stderr.write(clear + barOf(progress, performance.now() - started))
  const timer = stderr.isTTY ? setInterval(redraw, REDRAW_MS) : undefined
  try {
    await importSources(locations, { ...job, imagery: scanImagery, progress, onError, onNote, onSkip })
    return progress
  } finally {
    clearInterval(timer)
    stderr.write(clear)
  }
}

function barOf({ items, bytesRead, bytesExpected }: Progress, elapsedMs: number): string {
  const perSecond = Math.round((items * 1000) / elapsedMs)
  const counts = `${counted(items, 'item')}, ${perSecond.toLocaleString('en')} a second`
  const share = bytesRead / bytesExpected
  // The total size of linked files is not known in advance.
  if (!(share <= 1.01)) return counts
  const filled = '█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░')
  return `${filled} ${Math.floor(share * 100)}%  ${counts}`
}
