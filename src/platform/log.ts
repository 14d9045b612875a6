import { type Logger, pino } from 'pino'

export type Log = Logger

/** Writes JSON lines to stderr, so stdout holds only the command's output. */
export function createLog(level: string): Log {
  return pino(
    {
      level,
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { error: describeError },
    },
    pino.destination({ fd: 2, sync: true }),
  )
}

/** Drizzle's wrapper quotes the query's parameters, which may be secrets, so only its cause is kept. */
function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return error
  if ('params' in error) return describeError(error.cause)
  return { message: error.message, stack: error.stack, cause: error.cause && describeError(error.cause) }
}
