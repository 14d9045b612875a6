import { badRequest, type SwathError } from '../../errors.js'
import type { Dialect } from '../../platform/http/index.js'

/** A fault in one field of an order. */
export const misfit = (field: string, message: string): SwathError =>
  badRequest(`${field}: ${message}`, { details: { field } })

export const PLANET: Dialect = {
  retryAfter: 'seconds',
  errorBody({ status, message, details }) {
    if (status !== 400) return { message }
    const about = String(details?.field).startsWith('products') ? 'Products' : 'Details'
    return { field: { [about]: [{ message }] }, general: [{ message: 'Unable to accept the request.' }] }
  },
}
