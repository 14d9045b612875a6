// Item search and its paging, as STAC APIs and Maxar's catalog have them.
import { isDeepStrictEqual } from 'node:util'
import type { JsonObject } from '../../../engine/exact-json.js'
import { nextOf } from '../../catalog/index.js'
import type { TimeRange } from '../schemas.js'
import type { ProviderClient } from './client.js'
import { type Feature, FeatureCollection } from './products.js'

/** It holds only what differs from the first request, whose geometry would not fit in a URL. */
interface Cursor {
  href: string
  changes?: JsonObject | undefined
}

export async function searchItems(
  client: ProviderClient,
  first: { href: string; body?: JsonObject },
  cursor: unknown,
) {
  const { href, changes } = (cursor as Cursor | undefined) ?? { href: first.href, changes: first.body && {} }
  const body = changes && { ...first.body, ...changes }
  const reply = await client.json(href, FeatureCollection, body)

  // Some servers offer a next page for ever.
  const link = reply.features.length > 0 ? nextOf(reply, { method: 'POST', body }) : undefined
  const differing = Object.entries(link?.request.body ?? {}).filter(
    ([name, value]) => !isDeepStrictEqual(value, first.body?.[name]),
  )
  const next: Cursor | undefined = link && {
    href: new URL(link.href, href).href,
    changes: link.request.method === 'POST' ? Object.fromEntries(differing) : undefined,
  }
  return { reply, next }
}

export const intervalOf = (range: TimeRange | null | undefined): string | undefined =>
  range?.from || range?.to ? `${range.from ?? '..'}/${range.to ?? '..'}` : undefined

export function assetsOf({ assets }: Feature): Record<string, JsonObject & { href: string }> {
  const entries = Object.entries(Object(assets)).filter(([, asset]) => typeof Object(asset).href === 'string')
  return Object.fromEntries(entries) as ReturnType<typeof assetsOf>
}
