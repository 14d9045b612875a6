import { readTiff } from './imagery.js'
import { until } from './server.js'
import { ok } from './stac.js'

export const ORDERS = '/compute/ops/orders/v2'

export const orderOf = (type, tools = [], { ids = ['scene-0'], bundle = 'all', ...more } = {}) => ({
  name: 'test',
  products: [{ item_ids: ids, item_type: type, product_bundle: bundle }],
  tools,
  ...more,
})

export const finished = (client, id) =>
  until(async () => {
    const order = ok(await client.get(`${ORDERS}/${id}`))
    return !['queued', 'running'].includes(order.state) && order
  })

/** Places an order and waits for it. `files` holds the downloads, by their paths within the order. */
export async function fulfil(client, request) {
  const order = await finished(client, ok(await client.post(ORDERS, request)).id)
  const files = {}
  for (const { name, location } of order._links.results ?? []) {
    if (location) files[name.slice(order.id.length + 1)] = (await client.get(location)).bytes
  }
  const find = (ending) => files[Object.keys(files).find((path) => path.endsWith(ending))]
  return {
    ...order,
    files,
    names: Object.keys(files).map((path) => path.split('/').at(-1)),
    text: (ending) => find(ending).toString(),
    json: (ending) => JSON.parse(find(ending)),
    tiff: (ending) => readTiff(find(ending)),
    values: async (ending) => [...(await readTiff(find(ending))).samples],
  }
}

/** The message with which an order is refused. */
export async function refusalOf(client, request) {
  const { status, body, text } = await client.post(ORDERS, request)
  if (status !== 400) throw new Error(`Expected a 400, got ${status}: ${text}`)
  return Object.values(body.field)[0][0].message
}
