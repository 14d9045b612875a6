import type { z } from 'zod'
import { badRequest } from '../../errors.js'

const MAX_ISSUES_SHOWN = 5

/** Parses a value, or throws a 400 that names each invalid field. `details.field` is the first one. */
export function validate<T>(schema: z.ZodType<T>, value: unknown, subject: string): T {
  const result = schema.safeParse(value, {
    error: (issue) =>
      issue.code === 'invalid_type' && issue.input === undefined ? 'is required' : undefined,
  })
  if (result.success) return result.data
  const issues = result.error.issues.flatMap((issue) => closest(issue, [])).slice(0, MAX_ISSUES_SHOWN)
  const text = issues.map(({ field, message }) => (field ? `${field}: ${message}` : message)).join('; ')
  throw badRequest(`Invalid ${subject}. ${text}`, { details: { field: issues[0]?.field } })
}

/** A union's own message is only "Invalid input", so report the alternative that matched best. */
function closest(issue: z.core.$ZodIssue, parent: PropertyKey[]): { field: string; message: string }[] {
  const path = [...parent, ...issue.path]
  if (issue.code === 'invalid_union' && issue.errors.length > 0 && issue.message === 'Invalid input') {
    const depth = ([first]: z.core.$ZodIssue[]) =>
      (first?.path.length ?? 0) + (first?.code === 'invalid_type' ? 0 : 0.5)
    const furthest = issue.errors.reduce((a, b) => (depth(b) > depth(a) ? b : a))
    return furthest.flatMap((inner) => closest(inner, path))
  }
  const field = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`)).join('')
  return [{ field: field.replace(/^\./, ''), message: issue.message.replace(/^Invalid input: /, '') }]
}
