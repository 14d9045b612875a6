import { printExact } from '../../engine/exact-json.js'
import type { Destination, Rejection } from '../../services/catalog/index.js'
import { type Client, readResponse } from '../commands/client.js'

/** A running server's catalog, through its transaction routes. */
export function serverDestination(client: Client, settings: { public: boolean }): Destination {
  const headers = { 'content-type': 'application/json' }
  const send = (method: string, path: string, body: string) =>
    client.fetch(`/stac/collections${path}`, { method, headers, body })
  const pathOf = (id: unknown) => `/${encodeURIComponent(String(id))}`

  return {
    async putCollection(document, { replace }) {
      const body = printExact(document)
      const created = await send('POST', `?public=${settings.public}`, body)
      if (created.status !== 409) return readResponse(created)
      await created.body?.cancel()
      if (replace) await readResponse(await send('PUT', pathOf(document.id), body))
    },
    async putItems(collectionId, items) {
      const body = `{"method":"upsert","skip_invalid":true,"items":[${items.join(',')}]}`
      const response = await send('POST', `${pathOf(collectionId)}/bulk_items`, body)
      return (await readResponse<{ rejected: Rejection[] }>(response)).rejected
    },
  }
}
