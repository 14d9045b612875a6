import { z } from 'zod'
import { ItemBands } from '../../engine/render/bands.js'
import { type Api, route, STANDARD } from '../../platform/http/index.js'
import { ProcessRequestSchema } from '../process/index.js'
import { checkScript } from './check.js'
import type { Context } from './context.js'
import { coverageOf } from './coverage.js'
import { layerIn } from './instances.js'
import { DEFAULT_LAYER, serviceUrls, tileUrls } from './links.js'
import { LayerSchema, MapKeySchema, type Selection } from './schemas.js'
import type { SavedLayer } from './tables.js'

const timestamp = (time: number | null | undefined) =>
  time == null ? undefined : new Date(time).toISOString()

function selectionView({ dataFilter, processing }: Selection) {
  const range = dataFilter?.timeRange
  const timeRange = range && { from: timestamp(range.from), to: timestamp(range.to) }
  return { dataFilter: dataFilter && { ...dataFilter, timeRange }, processing }
}

const urlsOf = (root: string, instance: string, layer: string) => ({
  ...tileUrls(root, instance, layer),
  ...serviceUrls(root, instance),
})

function layerView(root: string, { collectionKey, selection, ...layer }: SavedLayer) {
  return { ...layer, ...selectionView(selection), urls: urlsOf(root, layer.id, layer.id) }
}

export function layersApi({ database, saved, keys, instances, readyMade, renderer }: Context): Api {
  const routes = [
    route({
      method: 'POST',
      path: '/layers',
      summary: 'Save a collection, an evalscript and a filter as a map layer',
      access: 'account',
      body: LayerSchema,
      status: 201,
      handle: async ({ root, caller, body }) => layerView(root, await saved.create(caller, body)),
    }),
    route({
      method: 'POST',
      path: '/layers/check',
      summary:
        "Try a Process request's evalscript, and give its output or its fault, as an editor needs them",
      access: 'account',
      body: ProcessRequestSchema,
      handle: (call) => checkScript(renderer, call, call.body),
    }),
    route({
      method: 'GET',
      path: '/layers',
      summary: "The caller's saved layers",
      access: 'account',
      query: z.object({ collection: z.string().optional() }),
      handle: async ({ root, caller, query }) => ({
        data: (await saved.list(caller, query.collection)).map((layer) => layerView(root, layer)),
      }),
    }),
    route({
      method: 'GET',
      path: '/layers/{layer}',
      summary: 'A saved layer',
      access: 'account',
      handle: async ({ root, caller, params }) => layerView(root, await saved.own(caller, params.layer)),
    }),
    route({
      method: 'PUT',
      path: '/layers/{layer}',
      summary: 'Replace a saved layer',
      access: 'account',
      body: LayerSchema,
      handle: async ({ root, caller, params, body }) =>
        layerView(root, await saved.replace(caller, params.layer, body)),
    }),
    route({
      method: 'DELETE',
      path: '/layers/{layer}',
      summary: 'Delete a saved layer, and its map keys',
      access: 'account',
      status: 204,
      handle: ({ caller, params }) => saved.delete(caller, params.layer),
    }),
    route({
      method: 'GET',
      path: '/maps/{collection}',
      summary: "A collection's layers, bands and days",
      access: 'anyone',
      async handle({ root, caller, params }) {
        const instance = await instances.ofCollection(caller, params.collection)
        const { specimen } = await readyMade.of(instance.collection)
        const offer = specimen && new ItemBands(specimen)
        const { bbox, days } = await coverageOf(database, instance.collection)
        return {
          bbox,
          days,
          bands: [...new Set(offer?.names)].map((name) => {
            const band = offer?.find(name)
            return {
              name,
              commonName: band?.commonName,
              aliasOf: band?.name === name ? undefined : band?.name,
            }
          }),
          layers: (await instance.layers()).map(({ id, title, description, owner, ...layer }) => ({
            ...{ id, title, description, public: layer.public, readyMade: !owner },
            urls: urlsOf(root, params.collection, id),
          })),
        }
      },
    }),
    route({
      method: 'GET',
      path: '/maps/{collection}/{layer}',
      summary: "The evalscript and filter of one of a collection's layers",
      access: 'anyone',
      async handle({ caller, params }) {
        const layer = await layerIn(await instances.ofCollection(caller, params.collection), params.layer)
        return { id: layer.id, evalscript: await layer.script(), ...selectionView(layer.selection) }
      },
    }),
    route({
      method: 'POST',
      path: '/map-keys',
      summary: "Make a key that stands for a collection's or a layer's id in map URLs",
      access: 'account',
      body: MapKeySchema,
      status: 201,
      async handle({ root, caller, body }) {
        const { collection, layerId } = await instances.named(caller, body.instance)
        const made = await keys.create(caller, { ...body, collectionKey: collection.key, layerId })
        return { ...made, urls: urlsOf(root, made.key, layerId ?? DEFAULT_LAYER) }
      },
    }),
    route({
      method: 'GET',
      path: '/map-keys',
      summary: "The caller's map keys, without their secrets",
      access: 'account',
      handle: async ({ caller }) => ({ data: await keys.list(caller) }),
    }),
    route({
      method: 'DELETE',
      path: '/map-keys/{mapKey}',
      summary: 'Revoke a map key',
      access: 'account',
      status: 204,
      handle: ({ caller, params }) => keys.revoke(caller, params.mapKey),
    }),
  ]
  return { name: 'Layers', prefixes: ['/api/v1'], dialect: STANDARD, routes }
}
