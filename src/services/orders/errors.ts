import { badRequest, type SwathError } from '../../errors.js'
import type { ErrorFormat } from '../../platform/http/index.js'

/** An error in one field of an order. */
export const invalidField = (field: string, message: string): SwathError =>
  badRequest(`${field}: ${message}`, { details: { field } })

export const PLANET: ErrorFormat = {
  retryAfter: 'seconds',
  errorBody({ status, message, details }) {
    if (status !== 400) return { message }
    const about = String(details?.field).startsWith('products') ? 'Products' : 'Details'
    return { field: { [about]: [{ message }] }, general: [{ message: 'Unable to accept the request.' }] }
  },
}
