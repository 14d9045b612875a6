import { z } from 'zod'
import { unreadable } from '../../errors.js'
import { parseCrs, WGS84 } from '../geo/crs.js'
import { type Feature, featureOf } from './feature.js'

/** GeoJSON of 2008 may name its CRS, and GDAL still writes it so. */
const crs = z.object({ properties: z.object({ name: z.string() }) }).nullish()

const Document = z.discriminatedUnion('type', [
  z.object({ type: z.literal('FeatureCollection'), crs, features: z.array(z.unknown()) }),
  z.looseObject({ type: z.literal('Feature'), crs }),
])

/** A feature without a numeric id is numbered by its position, from 1. */
export function* readGeoJson(json: unknown): Generator<Feature> {
  const { data: document } = Document.safeParse(json)
  if (!document) throw unreadable('It is neither a GeoJSON FeatureCollection nor a Feature.')
  const system = document.crs ? parseCrs(document.crs.properties.name) : WGS84
  const features = document.type === 'Feature' ? [document] : document.features
  for (const [index, feature] of features.entries()) {
    const { id, geometry, properties } = Object(feature)
    yield featureOf(index + 1, system, geometry, { ...properties, ...(id != null && { id }) })
  }
}
