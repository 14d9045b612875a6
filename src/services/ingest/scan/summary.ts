import type { SkipCause, SkippedFile } from '../../catalog/index.js'

/** Each file that was skipped, and each kind of assumption with a count and an example. */
export class Summary {
  readonly #kinds = new Map<string, { count: number; example: string }>()
  readonly skipped: SkippedFile[] = []

  skip(file: string, cause: SkipCause): void {
    this.skipped.push({ file, ...cause })
  }

  add(kind: string, example: string): void {
    const seen = this.#kinds.get(kind) ?? { count: 0, example }
    this.#kinds.set(kind, { ...seen, count: seen.count + 1 })
  }

  addDate(from: string | undefined, example: string): void {
    this.add(
      from ? `Scenes dated by ${from}` : 'Scenes without a date, which match every time range',
      example,
    )
  }

  get lines(): string[] {
    return [...this.#kinds].map(
      ([kind, { count, example }]) => `${kind}: ${count}${count > 1 ? ', such as' : ','} ${example}`,
    )
  }
}
