import type { SkipCause } from '../../catalog/index.js'

/** This version of a file cannot be converted. The message is a whole sentence. */
export class Unconvertible extends Error {
  readonly remedy: string

  constructor(reason: string, remedy: string) {
    super(reason)
    this.remedy = remedy
  }

  get skipped(): SkipCause {
    return { reason: this.message, remedy: this.remedy }
  }
}

export const overLimit = (limit: string) =>
  new Unconvertible(`It exceeds the limit of ${limit}.`, 'Split it into smaller files.')

const MAX_REASONS = 3

/** For a file of which every part was left out. */
export function nothingUsable(unused: readonly string[], remedy: string): Unconvertible {
  const more = unused.length > MAX_REASONS ? [`${unused.length - MAX_REASONS} more were left out.`] : []
  const sentences = ['It has no grid that can be used.', ...unused.slice(0, MAX_REASONS), ...more]
  return new Unconvertible(sentences.join(' '), remedy)
}
