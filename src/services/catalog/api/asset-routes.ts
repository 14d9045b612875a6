import { notFound } from '../../../errors.js'
import { type Call, type Caller, download, type Route, route } from '../../../platform/http/index.js'
import { findItem } from '../search/items.js'
import type { Asset } from '../stac.js'
import { findCollection, noSuchCollection, visibleHead } from '../store/collections.js'
import type { Context } from './context.js'
import { fileNameOf } from './documents.js'
import { noSuchItem } from './item-routes.js'

type AssetCall = Call<Caller | undefined, { assetKey: string; path: string }>

export function assetRoutes({ database: { db }, storeOf }: Context): Route[] {
  /** Whoever may see a collection may download its assets, which are read with its owner's grants. */
  async function send(call: AssetCall, owner: string, assets: Record<string, Asset> = {}): Promise<Response> {
    const { assetKey, path } = call.params
    const asset = Object.hasOwn(assets, assetKey) ? assets[assetKey] : undefined
    const href = asset?.href.startsWith('s3://') ? fileOf(asset, path) : undefined
    if (!asset || !href)
      throw notFound(`There is no file "${path}" in an asset "${assetKey}" that this server holds.`)
    const contentType = href === asset.href && typeof asset.type === 'string' ? asset.type : undefined
    return download(call, await storeOf(owner), href, { contentType })
  }

  const downloading = { method: 'GET', access: 'anyone', produces: ['application/octet-stream'] } as const
  return [
    route({
      ...downloading,
      path: '/collections/{collectionId}/items/{itemId}/assets/{assetKey}/{path+}',
      summary: "Download an item's asset, or a range of it",
      async handle(call) {
        const collection = await visibleHead(db, call.caller, call.params.collectionId)
        const item = await findItem(db, collection, call.params.itemId)
        if (!item) throw noSuchItem(collection.id, call.params.itemId)
        return send(call, collection.accountId, JSON.parse(item.body).assets)
      },
    }),
    route({
      ...downloading,
      path: '/collections/{collectionId}/assets/{assetKey}/{path+}',
      summary: "Download a collection's asset, or a range of it",
      async handle(call) {
        const collection = await findCollection(db, call.caller, call.params.collectionId)
        if (!collection) throw noSuchCollection(call.params.collectionId)
        return send(call, collection.accountId, collection.document.assets)
      },
    }),
  ]
}

/** The path is the asset's own name, and may go on into it if the asset is a Zarr store. */
function fileOf({ href, type }: Asset, path: string): string | undefined {
  const name = fileNameOf(href)
  if (path === name) return href
  const isStore = /zarr/i.test(String(type)) || /\.zarr(\/|$)/i.test(href)
  return isStore && path.startsWith(`${name}/`)
    ? href.replace(/\/+$/, '') + path.slice(name.length)
    : undefined
}
