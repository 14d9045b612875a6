import { z } from 'zod'
import { notFound } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import { type Route, route } from '../../platform/http/index.js'
import { findCollection } from '../catalog/index.js'

/** A deployment is one location. */
const LOCATION_ID = 'swath'

const Summaries = z.object({
  bands: z.array(z.object({ name: z.string(), data_type: z.string().optional() })),
})

const locationAt = (root: string) => ({
  '@id': `${root}/api/v1/metadata/location/${LOCATION_ID}`,
  id: LOCATION_ID,
  url: root,
  wmsUrl: `${root}/ogc/wms`,
  processUrl: `${root}/api/v1/process`,
  catalogUrl: `${root}/api/v1/catalog/1.0.0`,
})

export const metadataRoutes = (db: Db): Route[] => [
  route('GET', '/location', {
    summary: 'List the locations of this deployment',
    handle: ({ root }) => [locationAt(root)],
  }),
  route('GET', '/location/{locationId}', {
    summary: 'Get a location',
    handle({ root, params: { locationId } }) {
      if (locationId !== LOCATION_ID)
        throw notFound(`There is no location "${locationId}", only "${LOCATION_ID}".`)
      return locationAt(root)
    },
  }),
  route('GET', '/collection/{type}', {
    summary: 'Get the location and bands of byoc-<id>, zarr-<id> or batch-<id>',
    async handle({ caller, root, base, params: { type } }) {
      const collection = await findCollection(db, caller, type)
      if (!collection?.managedBy) throw notFound(`There is no BYOC, Zarr or batch collection "${type}".`)
      const bands = Summaries.safeParse(collection.document.summaries).data?.bands ?? []
      return {
        '@id': `${base}/collection/${type}`,
        id: type.slice(type.indexOf('-') + 1),
        location: locationAt(root),
        datasetType: 'custom',
        bands: bands.map(({ name, data_type }) => ({ name, sampleType: data_type?.toUpperCase() })),
      }
    },
  }),
]
