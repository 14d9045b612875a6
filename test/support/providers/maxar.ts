import { PutObjectCommand } from '@aws-sdk/client-s3'
import { check, createImage, FOOTPRINT, scene, startMockServer, tokenIssuer, valueAt } from './mock-server.js'

export const MAXAR_LOGIN = { username: 'operator', password: 'maxar password & more' }
/** Made up: the real ones are not public, which is why they are settings. */
export const MAXAR_STATUSES = { deliveredStatus: 'MOCK_DONE', failedStatuses: ['MOCK_FAILED'] }

/** Discovery and ordering. It delivers eight-band bundles to S3, and fails those whose id has `doomed` in it. */
export async function startMaxarMock(s3) {
  const { issue, guard } = tokenIssuer()
  const items = []
  const orders = []

  async function deliver({ output_config: { amazon_s3: target } }) {
    const files = {
      '01_P001_MUL/24JUN01100000-M2AS-01_P001.TIF': scene({ bands: 8 }),
      '01_P001_PAN/24JUN01100000-P2AS-01_P001.TIF': scene({ pixel: 5, value: (x, y) => valueAt(x, y, 9) }),
      '01_README.TXT': 'Read me',
    }
    for (const [name, Body] of Object.entries(files)) {
      await s3.send(new PutObjectCommand({ Bucket: target.bucket, Key: `${target.prefix}/${name}`, Body }))
    }
  }

  const checkSettings = ({ settings }) =>
    check(settings.inventory_ids && settings.customer_description, 'Bad settings')

  const server = await startMockServer({
    'POST /auth/realms/mds/protocol/openid-connect/token': ({ body }) => {
      check(body.grant_type === 'password' && body.client_id === 'mgp', 'Bad grant')
      check(body.username === MAXAR_LOGIN.username && body.password === MAXAR_LOGIN.password, 'No', 401)
      return issue()
    },
    'GET /discovery/v1/search': guard(({ query }) => {
      const clouds = Number(/eo:cloud_cover<=([\d.]+)/.exec(query.where)?.[1] ?? 100)
      const found = items.filter(
        ({ id, properties }) =>
          (query.ids?.split(',').includes(id) ?? true) && properties['eo:cloud_cover'] <= clouds,
      )
      const [page, limit] = [Number(query.page ?? 1), Number(query.limit)]
      const href = `${server.url}/discovery/v1/search?${new URLSearchParams({ ...query, page: page + 1 })}`
      const links = page * limit < found.length ? [{ rel: 'next', href }] : []
      return { type: 'FeatureCollection', features: found.slice((page - 1) * limit, page * limit), links }
    }),
    'GET /browse.tif': guard(() => createImage('tiff')),
    'POST /ordering/v1/pipelines/imagery/view-ready-ortho/validate': guard(
      ({ body }) => checkSettings(body) ?? {},
    ),
    'POST /ordering/v1/pipelines/imagery/view-ready-ortho/order': guard(({ body }) => ({
      data: { id: String(orders.push({ ...body, polls: 0 })), status: 'RECEIVED' },
    })),
    'GET /ordering/v1/orders/(\\d+)': guard(async ({ params: [id] }) => {
      const order = orders[id - 1]
      if (order.polls++ === 0) return { data: { id, status: 'RECEIVED' } }
      if (order.settings.inventory_ids[0].includes('doomed')) return { data: { id, status: 'MOCK_FAILED' } }
      await deliver(order)
      return { data: { id, status: MAXAR_STATUSES.deliveredStatus } }
    }),
  })

  return {
    ...server,
    ordersFor: (id) => orders.filter(({ settings }) => settings.inventory_ids.includes(id)),
    add(id, clouds = 50) {
      const properties = { datetime: '2024-06-01T10:00:00.000000Z', 'eo:cloud_cover': clouds }
      items.push({
        id,
        geometry: FOOTPRINT,
        properties,
        assets: { browse: { href: `${server.url}/browse.tif` } },
      })
      return id
    },
  }
}
