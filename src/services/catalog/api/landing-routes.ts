import { OPENAPI_TYPE, type Route, route } from '../../../platform/http/index.js'
import { collectionTitles } from '../search/collections.js'
import { STAC_VERSION } from '../stac.js'
import type { Context } from './context.js'
import { collectionUrl, GEOJSON, JSON_TYPE, link, ogcRel, SCHEMA } from './documents.js'

/** The others are found through /collections. */
const MAX_CHILD_LINKS = 100

const under = (prefix: string, names: string) => names.split(/\s+/).map((name) => prefix + name)

const STAC = 'https://api.stacspec.org/'
const OGC = 'http://www.opengis.net/spec/'

const CONFORMANCE = [
  ...under(`${STAC}v1.0.0/`, 'core collections ogcapi-features item-search'),
  ...under(`${STAC}v1.0.0/item-search#`, 'fields query sort filter'),
  ...under(`${STAC}v1.0.0/ogcapi-features#`, 'fields query sort'),
  ...under(`${STAC}v1.0.0/`, 'ogcapi-features/extensions/transaction collections/extensions/transaction'),
  ...under(
    `${STAC}v1.1.0/`,
    'item-search#sort item-search#sortables ogcapi-features#sort collection-search#sort',
  ),
  ...under(`${STAC}v1.0.0-rc.1/`, 'collection-search item-search#free-text ogcapi-features#free-text'),
  ...under(`${STAC}v1.0.0-rc.1/collection-search#`, 'fields query sort filter free-text'),
  `${STAC}v0.3.0/aggregation`,
  ...under(`${OGC}ogcapi-features-1/1.0/conf/`, 'core geojson oas30'),
  ...under(`${OGC}ogcapi-features-3/1.0/conf/`, 'queryables filter features-filter'),
  `${OGC}ogcapi-features-5/1.0/conf/sortables`,
  `${OGC}ogcapi-common-2/1.0/conf/simple-query`,
  ...under(
    `${OGC}cql2/1.0/conf/`,
    `cql2-text cql2-json basic-cql2 advanced-comparison-operators case-insensitive-comparison
    accent-insensitive-comparison basic-spatial-functions basic-spatial-functions-plus spatial-functions
    temporal-functions array-functions property-property functions arithmetic`,
  ),
  // The names in the last draft of CQL2, which clients still look for.
  ...under(
    `${OGC}cql2/1.0/conf/`,
    'basic-spatial-operators spatial-operators temporal-operators array-operators',
  ),
]

export function landingRoutes({ database }: Context): Route[] {
  return [
    route('GET', '/', {
      summary: 'The landing page',
      access: 'anyone',
      async handle(call) {
        const { root, base } = call
        const children = await collectionTitles(database, call.caller, MAX_CHILD_LINKS)
        const titled = (rel: string, href: string, type: string, title: string, method?: string) =>
          link(rel, href, type, { method, title })
        return {
          type: 'Catalog',
          stac_version: STAC_VERSION,
          id: 'swath',
          title: 'Swath',
          description: 'The imagery on this Swath server.',
          conformsTo: CONFORMANCE,
          links: [
            link('self', base),
            link('root', base),
            link('conformance', `${base}/conformance`),
            link('data', `${base}/collections`),
            ...['GET', 'POST'].map((method) => link('search', `${base}/search`, GEOJSON, { method })),
            titled('aggregate', `${base}/aggregate`, JSON_TYPE, 'Count items by GET', 'GET'),
            titled('aggregate', `${base}/aggregate`, JSON_TYPE, 'Count items by POST', 'POST'),
            titled('aggregations', `${base}/aggregations`, JSON_TYPE, 'List the aggregations'),
            link(ogcRel('queryables'), `${base}/queryables`, SCHEMA),
            titled(ogcRel('sortables'), `${base}/sortables`, SCHEMA, 'List the fields that can be sorted by'),
            titled('service-desc', `${root}/openapi.json`, OPENAPI_TYPE, 'OpenAPI document'),
            titled('service-doc', `${root}/docs`, 'text/html', 'API reference'),
            ...children.map(({ id, title }) =>
              titled('child', collectionUrl(call, id), JSON_TYPE, title ?? id),
            ),
          ],
        }
      },
    }),
    route('GET', '/conformance', {
      summary: 'The standards that this API follows',
      access: 'anyone',
      handle: () => ({ conformsTo: CONFORMANCE }),
    }),
  ]
}
