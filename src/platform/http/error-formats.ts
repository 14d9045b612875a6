import { STATUS_CODES } from 'node:http'
import type { Api, ErrorFormat, Route } from './route.js'

/** STAC and our own routes. */
export const STANDARD: ErrorFormat = {
  retryAfter: 'seconds',
  errorBody: ({ code, message, details }) => ({ code, description: message, ...details }),
}

export const SENTINEL_HUB: ErrorFormat = {
  retryAfter: 'milliseconds',
  errorBody: ({ status, code, message, details }) => ({
    error: { status, reason: STATUS_CODES[status], message, code, errors: details },
  }),
}

export function sentinelHubApi(name: string, prefixes: string[], routes: Route[]): Api {
  return { name, prefixes, routes, errorFormat: SENTINEL_HUB }
}
