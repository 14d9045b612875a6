// Orders as callers see them, with download links that need no login until they expire.
import { notFound } from '../../../errors.js'
import type { Keyring } from '../../../platform/keyring.js'
import { folderOf, type OrderFile } from '../files.js'
import type { Order } from '../tables.js'

export const PREFIX = '/compute/ops'
const LINK_MS = 24 * 3_600_000

export interface Link {
  folder: string
  path: string
  type: string
  expires: number
}

export function resultsOf(order: Order, files: OrderFile[], root: string, keyring: Keyring) {
  if (order.downloadable && !order.expires) return []
  const expires = Math.min(Date.now() + LINK_MS, order.expires?.getTime() ?? 0)
  return files.map(({ path, media_type: type }) => {
    const result = { name: `${order.id}/${path}`, delivery: 'success' }
    if (!order.downloadable) return result
    const token = keyring.seal({ folder: folderOf(order), path, type, expires } satisfies Link)
    return {
      ...result,
      location: `${root}${PREFIX}/download?token=${token}`,
      expires_at: new Date(expires).toISOString(),
    }
  })
}

export function openLink(token: string, keyring: Keyring): Link {
  const link = keyring.unseal<Partial<Link>>(token)
  if (!link?.folder || !link.expires) throw notFound('This is not a download link of this server.')
  if (link.expires < Date.now()) throw notFound('The link has expired. Get the order again for a new one.')
  return link as Link
}

export function viewOf(order: Omit<Order, 'results'>, root: string, results?: unknown[]) {
  return {
    order_type: 'full',
    ...order.request,
    id: order.id,
    source_type: order.sourceType,
    state: order.state,
    created_on: order.created,
    last_modified: order.modified,
    last_message: order.lastMessage,
    error_hints: order.errorHints,
    _links: { _self: `${root}${PREFIX}/orders/v2/${order.id}`, results },
  }
}
