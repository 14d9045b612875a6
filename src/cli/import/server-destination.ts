import { printExact } from '../../engine/exact-json.js'
import { type Destination, isNamedAfter, type Rejection, STORED_HREF } from '../../services/catalog/index.js'
import { type Client, readResponse } from '../commands/client.js'

const IDS_PER_SEARCH = 100

interface StoredItem {
  collection: string
  assets?: Record<string, { [STORED_HREF]?: string }>
}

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
    async findCollections(home, scenes) {
      const all = scenes.flatMap(({ ids }) => ids)
      // Another folder may have given the same id to another file, so the files are compared.
      const byFile = new Map<string | undefined, string>()
      for (let i = 0; i < all.length; i += IDS_PER_SEARCH) {
        const { features } = await client.json<{ features: StoredItem[] }>('POST', '/stac/search', {
          ids: all.slice(i, i + IDS_PER_SEARCH),
          query: { collection: { startsWith: home } },
          fields: { include: ['assets'] },
          limit: 1000,
        })
        for (const { collection, assets = {} } of features.filter((item) =>
          isNamedAfter(item.collection, home),
        ))
          for (const asset of Object.values(assets)) byFile.set(asset[STORED_HREF], collection)
      }
      return scenes.map(({ href }) => byFile.get(href))
    },
    async putItems(collectionId, items) {
      const body = `{"method":"upsert","skip_invalid":true,"items":[${items.join(',')}]}`
      const response = await send('POST', `${pathOf(collectionId)}/bulk_items`, body)
      return (await readResponse<{ rejected: Rejection[] }>(response)).rejected
    },
  }
}
