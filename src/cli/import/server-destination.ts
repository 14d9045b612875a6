import { printExact } from '../../engine/exact-json.js'
import {
  type Destination,
  FAMILY,
  isNamedAfter,
  type Rejection,
  STORED_HREF,
} from '../../services/catalog/index.js'
import { type Client, readResponse } from '../commands/client.js'

const IDS_PER_SEARCH = 100

interface StoredItem {
  id: string
  collection: string
  properties?: { [FAMILY]?: string }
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
    async findScanned(home, scenes) {
      async function search(criteria: object, query = {}) {
        const { features } = await client.json<{ features: StoredItem[] }>('POST', '/stac/search', {
          query: { collection: { startsWith: home }, ...query },
          fields: { include: ['assets', `properties.${FAMILY}`] },
          ...criteria,
        })
        return features
          .filter(({ collection }) => isNamedAfter(collection, home))
          .map(({ id, collection, properties, assets = {} }) => {
            const own = Object.values(assets).map((asset) => asset[STORED_HREF] ?? '')
            return {
              id,
              collection,
              family: properties?.[FAMILY],
              hrefs: own.filter((one) => hrefs.has(one)),
            }
          })
      }
      const hrefs = new Set(scenes.map(({ href }) => href))
      const ids = scenes.flatMap((scene) => scene.ids)
      const found = ids.length > 0 ? await search({ collections: [home], limit: 1 }) : []
      for (const family of new Set(scenes.flatMap((scene) => scene.family ?? [])))
        found.push(
          ...(await search(
            { collections: [home, `${home}-${family}`], limit: 1 },
            { [FAMILY]: { eq: family } },
          )),
        )
      for (let i = 0; i < ids.length; i += IDS_PER_SEARCH)
        found.push(...(await search({ ids: ids.slice(i, i + IDS_PER_SEARCH), limit: 1000 })))
      // Another folder may have given the same id to another plain image.
      return found.filter((item) => item.family || item.hrefs.length > 0)
    },
    async putItems(collectionId, items) {
      const body = `{"method":"upsert","skip_invalid":true,"items":[${items.join(',')}]}`
      const response = await send('POST', `${pathOf(collectionId)}/bulk_items`, body)
      return (await readResponse<{ rejected: Rejection[] }>(response)).rejected
    },
  }
}
