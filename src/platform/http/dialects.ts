import { STATUS_CODES } from 'node:http'
import type { Dialect } from './route.js'

/** STAC and our own routes. */
export const STANDARD: Dialect = {
  retryAfter: 'seconds',
  errorBody: ({ code, message, details }) => ({ code, description: message, ...details }),
}

export const SENTINEL_HUB: Dialect = {
  retryAfter: 'milliseconds',
  errorBody: ({ status, code, message, details }) => ({
    error: { status, reason: STATUS_CODES[status], message, code, errors: details },
  }),
}
