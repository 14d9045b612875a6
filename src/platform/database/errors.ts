import { badRequest, SwathError, unavailable } from '../../errors.js'

export const QUERY_TIME_LIMIT_MS = 20_000

const CONNECTION_FAULT = /^(08|53300|57P0|ECONN|EPIPE|ETIMEDOUT)/
const CONNECTION_MESSAGE = /Connection terminated|timeout exceeded when trying to connect|not queryable/

/** Drizzle wraps what the driver threw. */
function driverError(error: unknown): (Error & { code?: unknown }) | undefined {
  if (!(error instanceof Error)) return undefined
  return 'params' in error ? driverError(error.cause) : error
}

export const isUniqueViolation = (error: unknown): boolean => driverError(error)?.code === '23505'

export const queryTooSlow = (): SwathError =>
  new SwathError(
    400,
    'QUERY_TIME_LIMIT',
    `The query exceeded the time limit of ${QUERY_TIME_LIMIT_MS / 1000} s. Narrow it by collection, area or time.`,
  )

/** Converts a database error to an error for the caller. Returns `undefined` if it is a bug in the server. */
export function explainDatabaseError(error: unknown): SwathError | undefined {
  const cause = driverError(error)
  if (!cause || cause instanceof SwathError) return cause
  const code = String(cause.code)
  if (code === '57014') return queryTooSlow()
  // Class 22 is data that PostgreSQL cannot store, such as a NUL in text. Class 54 is data that exceeds its limits.
  if (/^(22|54)/.test(code)) return badRequest(`A value cannot be stored or compared: ${cause.message}.`)
  if (code === '40P01' || CONNECTION_FAULT.test(code) || CONNECTION_MESSAGE.test(cause.message)) {
    return unavailable('The database is unavailable. Try again shortly.', { cause, retryAfterMs: 1000 })
  }
  return undefined
}
