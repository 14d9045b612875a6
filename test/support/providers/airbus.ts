import { randomUUID } from 'node:crypto'
import { zipSync } from 'fflate'
import { box } from '../imagery.js'
import {
  check,
  createImage,
  FOOTPRINT,
  SIDE,
  scene,
  startMockServer,
  tokenIssuer,
  valueAt,
} from './mock-server.js'

export const AIRBUS_KEY = 'airbus-key-of-the-operator'

/** A bundle in DIMAP's layout, whose 5 m panchromatic image comes in two pieces. */
export function dimap() {
  const [west, , , north] = box(SIDE, SIDE)
  const half = (left) =>
    scene({
      pixel: 5,
      width: SIDE,
      origin: [west + 5 * left, north],
      value: (x, y) => valueAt(x + left, y, 9),
    })
  return {
    'VOL_PHR.XML': Buffer.from('<Dimap_Document/>'),
    'IMG_PHR1A_MS_002/IMG_PHR1A_MS_202406011000000_ORT_1_R1C1.TIF': scene({ bands: 4 }),
    'IMG_PHR1A_P_001/IMG_PHR1A_P_202406011000000_ORT_1_R1C1.TIF': half(0),
    'IMG_PHR1A_P_001/IMG_PHR1A_P_202406011000000_ORT_1_R1C2.TIF': half(SIDE),
  }
}

const within = (value, range) => {
  const [low, high] = range?.slice(1, -1).split(',') ?? []
  return !(value < low || value > high)
}

/** OneAtlas, with its four hosts on one port. */
export async function startAirbusMock() {
  const { issue, guard, revoke } = tokenIssuer()
  const library = []
  const workspace = []
  const orders = []

  const checkOrder = ({ kind, products: [product] }) => {
    check(kind === 'order.data.product' && product.imageFormat === 'image/geotiff', 'Wrong kind or format')
    check(product.crsCode === 'urn:ogc:def:crs:EPSG::32633' && product.aoi.coordinates, 'Wrong place')
    return library.find(({ properties }) => properties.id === product.id)
  }

  const server = await startMockServer({
    'POST /auth/realms/IDP/protocol/openid-connect/token': ({ body }) => {
      check(
        body.grant_type === 'api_key' && body.client_id === 'IDP' && body.apikey === AIRBUS_KEY,
        'No',
        403,
      )
      return issue()
    },
    'POST /api/v2/opensearch': guard(({ body }) => {
      const found = (body.workspace === 'ours' ? workspace : library).filter(
        ({ properties }) =>
          ['id', 'constellation', 'acquisitionIdentifier'].every(
            (key) => !body[key] || body[key] === properties[key],
          ) && ['cloudCover', 'acquisitionDate'].every((key) => within(properties[key], body[key])),
      )
      const start = (body.startPage - 1) * body.itemsPerPage
      const features = found.slice(start, start + body.itemsPerPage).map(({ zip, ...feature }) => feature)
      return { type: 'FeatureCollection', totalResults: found.length, features }
    }),
    'GET /thumbnail': guard(() => createImage('jpeg')),
    'GET /api/v1/me': guard(() => ({ contract: { workspaceId: 'ours' } })),
    'POST /api/v1/prices': guard(({ body }) => checkOrder(body) && { amount: 1 }),
    'POST /api/v1/orders': guard(({ body }) => {
      orders.push({ ...body, id: randomUUID(), status: 'ordered', item: checkOrder(body) })
      return { id: orders.at(-1).id, status: 'ordered' }
    }),
    'GET /api/v1/orders': guard(() => ({
      items: orders.map(({ id, customerRef }) => ({ id, customerRef })),
    })),
    'GET /api/v1/orders/(.+)': guard(({ params: [id] }) => {
      const order = orders.find((order) => order.id === id)
      const { status, item, products } = order
      if (status === 'ordered') {
        workspace.push({
          ...item,
          geometry: products[0].aoi,
          properties: { ...item.properties, id: randomUUID() },
        })
        order.status = 'delivered'
      }
      return { id, status }
    }),
    'GET /api/v1/items/(.+)/download': guard(
      ({ params: [id] }) => workspace.find(({ properties }) => properties.id === id).zip,
    ),
  })

  return {
    ...server,
    revoke,
    ordersFor: (id) => orders.filter(({ products }) => products[0].id === id),
    add({ zip = zipSync(dimap()), acquisitionDate = '2024-06-01T10:00:00.000Z', cloudCover = 5 } = {}) {
      const id = randomUUID()
      const properties = {
        id,
        acquisitionIdentifier: `DS_${id}`,
        constellation: 'PHR',
        acquisitionDate,
        cloudCover,
      }
      library.push({
        zip,
        properties,
        geometry: FOOTPRINT,
        _links: { thumbnail: { href: `${server.url}/thumbnail` } },
      })
      return id
    },
  }
}
