import { randomUUID } from 'node:crypto'
import { expect, test } from 'vitest'
import { sharedServer } from '../support/server.js'

// The routes of Sentinel Hub's API reference: a path, then its methods, each with its status unless that is 200.
const actions = (path, ...names) => names.map((name) => `${path}/${name} POST:204`)
const TILING_GRIDS = ['/tilinggrids GET', '/tilinggrids/{id} GET']
const COLLECTIONS = ['/collections GET POST:201', '/collections/{id} GET PUT:204 DELETE:204']

const purchaseRoutes = (path) => [
  `${path} GET POST`,
  `${path}/{id} GET DELETE:204`,
  `${path}/{id}/confirm POST`,
  `${path}/{id}/deliveries GET`,
  ...[' GET', '/files GET', '/files/{file} GET HEAD', '/tiles GET', '/tiles/{id} GET']
    .concat('/archive GET HEAD', '/archive/create POST', '/archive/status GET')
    .map((rest) => `${path}/{id}/deliveries/{id}${rest}`),
]

/** By the prefixes that they are served under. */
const SPECIFIED = {
  '/oauth /auth/realms/main/protocol/openid-connect /auth/realms/CDSE/protocol/openid-connect': [
    '/token POST',
  ],
  '/api/v1/process /process/v1': [' POST'],
  '/api/v1/statistics /statistics/v1': [' POST'],
  '/api/v1/async /async/v1': ['/process POST', '/process/{id} GET'],
  '/api/v1/catalog/1.0.0 /catalog/v1': [
    ' GET',
    '/conformance GET',
    '/search GET POST',
    ...['', '/{id}', '/{id}/queryables', '/{id}/items', '/{id}/items/{id}'].map(
      (rest) => `/collections${rest} GET`,
    ),
  ],
  '/api/v1/batch': [
    '/process GET POST:201',
    '/process/{id} GET PUT DELETE:204',
    ...actions('/process/{id}', 'analyse', 'start', 'cancel', 'restartpartial'),
    '/process/{id}/tiles GET',
    '/process/{id}/tiles/{id} GET',
    ...COLLECTIONS,
    ...TILING_GRIDS,
  ],
  '/api/v2/batch /batch/v2': [
    '/process GET POST:201',
    '/process/{id} GET PUT',
    ...actions('/process/{id}', 'analyse', 'start', 'stop'),
    ...TILING_GRIDS,
  ],
  '/api/v1/statistics/batch /statistics/batch/v1': [
    ' GET POST:201',
    '/{id} GET',
    '/{id}/status GET',
    ...actions('/{id}', 'analyse', 'start', 'stop', 'cancel'),
  ],
  '/api/v1/byoc /byoc/v1': [
    ...COLLECTIONS,
    '/collections/{id}/copyTiles POST:204',
    '/collections/{id}/tiles GET POST:201',
    '/collections/{id}/tiles/{id} GET PUT:204 DELETE:204',
    '/collections/{id}/tiles/{id}/reingest POST:204',
    '/collections/{id}/tiles/{id}/files GET',
    '/collections/{id}/tiles/{id}/files/{file} GET HEAD',
  ],
  '/api/v1/zarr /zarr/v1': [
    ...COLLECTIONS,
    '/collections/{id}/reingest PUT',
    '/collections/{id}/arrays GET',
    '/collections/{id}/arrays/{name} GET',
  ],
  '/api/v1/dataimport': [
    '/search POST',
    '/nativesearch POST',
    '/collections/{id}/products/{id}/thumbnail GET',
    ...purchaseRoutes('/orders'),
    '/orders/searchcompatiblecollections POST',
    ...purchaseRoutes('/subscriptions'),
    '/subscriptions/{id}/cancel POST',
    '/accountquotas GET',
    '/accountquotas/{id} GET',
    '/quotas GET',
  ],
  '/api/v1/metadata': [
    '/location GET',
    '/location/{id} GET',
    ...['byoc', 'batch', 'zarr'].map((kind) => `/collection/${kind}-{id} GET`),
  ],
}

const ROUTES = Object.entries(SPECIFIED).flatMap(([prefixes, lines]) =>
  prefixes.split(' ').flatMap((prefix) =>
    lines.flatMap((line) => {
      const [path, ...methods] = line.split(' ')
      return methods.map((entry) => {
        const [method, status = '200'] = entry.split(':')
        return { method, status, path: prefix + path, documented: prefix === prefixes.split(' ')[0] }
      })
    }),
  ),
)

const shapeOf = (path) => path.replace(/(\w+-)?{\w+}/g, '{}')

test('the route table has every route of the specification, with its status', async () => {
  const { paths } = (await (await sharedServer()).anonymous.get('/openapi.json')).body
  const table = Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).flatMap(([method, { responses }]) =>
      Object.keys(responses).map((status) => `${method.toUpperCase()} ${shapeOf(path)} ${status}`),
    ),
  )
  const wanted = ROUTES.filter(({ documented, method }) => documented && method !== 'HEAD').map(
    ({ method, path, status }) => `${method} ${shapeOf(path)} ${status}`,
  )
  expect(wanted.filter((route) => !table.includes(route))).toEqual([])
})

test('each is served, under its aliases too', async () => {
  const { anonymous } = await sharedServer()
  // Without a token, an existing route returns a status such as 401. A missing route returns 405 or this 404.
  async function isServed({ method, path }) {
    const { status, text } = await anonymous.send(method, path.replace(/{\w+}/g, randomUUID()))
    return (
      status < 500 &&
      status !== 405 &&
      !(status === 404 && (method === 'HEAD' || text.includes('There is no route')))
    )
  }
  const missing = []
  const absent = [
    { method: 'GET', path: '/api/v1/batch/other' },
    { method: 'PUT', path: '/api/v1/process' },
  ]
  for (const route of [...ROUTES, ...absent]) if (!(await isServed(route))) missing.push(route)
  expect(missing).toEqual(absent)
})
