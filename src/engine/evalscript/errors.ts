import { SwathError } from '../../errors.js'

/** Lines and columns count from 1. */
export interface Position {
  line: number
  column: number
}

/** An error in the script. It is a 400, because clients would retry anything else. */
export function scriptError(message: string, details?: Record<string, unknown>): SwathError {
  return new SwathError(400, 'RENDERER_EXCEPTION', message, details && { details })
}

export function errorAt(message: string, position: Position | undefined): SwathError {
  const where = position ? ` at line ${position.line}, column ${position.column}` : ''
  return scriptError(`The evalscript failed${where}: ${message}`, position && { ...position })
}

/** The message for an unknown name, with the most similar available name. */
export function unknownName(kind: string, name: string, available: readonly string[]): string {
  const [nearest] = available
    .map((candidate) => ({ candidate, distance: editDistance(name.slice(0, 64), candidate.slice(0, 64)) }))
    .sort((a, b) => a.distance - b.distance)
  if (!nearest) return `Unknown ${kind} "${name}": there are none.`
  return `Unknown ${kind} "${name}". Did you mean "${nearest.candidate}"? Available: ${available.join(', ')}.`
}

/** Case-insensitive Levenshtein distance. A changed letter costs a little more than a missing one, so B4 is nearest B04. */
function editDistance(first: string, second: string): number {
  const target = [...second.toLowerCase()]
  let row = Array.from({ length: target.length + 1 }, (_, j) => j)
  for (const letter of first.toLowerCase()) {
    const next = [row[0]! + 1]
    for (const [j, other] of target.entries()) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (letter === other ? 0 : 1.1)))
    }
    row = next
  }
  return row.at(-1)!
}
