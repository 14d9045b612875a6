import { type ImportJob, Progress } from '../../services/catalog/index.js'

const BAR_WIDTH = 30
const REDRAW_MS = 100
const CLEAR_LINE = '\r\x1b[K'

const counted = (count: number, noun: string) =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`

/** Prints an import's faults and notes to standard error, and on a terminal a progress bar under them. */
export class Reporter {
  readonly progress = new Progress()
  readonly #started = performance.now()

  get summary(): string {
    const { items, collections, faults } = this.progress
    const failed = faults > 0 ? `; ${counted(faults, 'record')} failed` : ''
    return `${counted(items, 'item')} in ${counted(collections, 'collection')}${failed}.`
  }

  async during(
    work: (reporting: Pick<ImportJob, 'progress' | 'onFault' | 'onNote'>) => Promise<void>,
  ): Promise<void> {
    const { stderr } = process
    const clear = stderr.isTTY ? CLEAR_LINE : ''
    // Messages quote files that others wrote, which must not steer the terminal.
    const print = (line: string) => stderr.write(`${clear}${line.replace(/\p{Cc}/gu, ' ')}\n`)
    const timer = stderr.isTTY ? setInterval(() => stderr.write(clear + this.#bar()), REDRAW_MS) : undefined
    try {
      await work({
        progress: this.progress,
        onFault: (at, message) => print(`${at}: ${message}`),
        onNote: print,
      })
    } finally {
      clearInterval(timer)
      stderr.write(clear)
    }
  }

  #bar(): string {
    const { items, bytesRead, bytesExpected } = this.progress
    const perSecond = Math.round((items * 1000) / (performance.now() - this.#started))
    const counts = `${counted(items, 'item')}, ${perSecond.toLocaleString('en')} a second`
    const share = bytesRead / bytesExpected
    // How much lies behind links is not known beforehand.
    if (!(share <= 1.01)) return counts
    const filled = '█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░')
    return `${filled} ${Math.floor(share * 100)}%  ${counts}`
  }
}
