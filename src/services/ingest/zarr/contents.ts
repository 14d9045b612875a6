// What a Zarr collection records about its store, and its representation for Sentinel Hub's clients.
import type { JsonObject } from '../../../engine/exact-json.js'
import type { CubeInfo } from '../../../engine/formats/format.js'
import { epsgOf, wktOf } from '../../../engine/geo/crs.js'
import type { Grid } from '../../../engine/geo/grid.js'
import { bandsOf, gridOf } from '../cube-items.js'
import { metersPerPixel, outlineAsGeoJson } from '../geometry.js'
import { isoTime } from '../stac-items.js'
import type { ZarrCollection } from '../tables.js'

export interface ZarrContents {
  grid: Grid
  zattrs: JsonObject
  timeSteps: number
  bands: Record<
    string,
    { source: string; bandIndex: number; bitDepth: number; sampleFormat: string; noData?: number }
  >
  arrays: { name: string; zarray: JsonObject; zattrs: JsonObject }[]
}

export function contentsOf(dataset: CubeInfo): ZarrContents {
  const bands = bandsOf(dataset).map(({ name, index, nodata, variable: { name: source, sampleType } }) => [
    name,
    {
      source,
      bandIndex: index + 1,
      bitDepth: sampleType.bits,
      sampleFormat: sampleType.kind.toUpperCase(),
      noData: Number.isFinite(nodata) ? nodata : undefined,
    },
  ])
  return {
    grid: gridOf(dataset),
    zattrs: dataset.attributes,
    timeSteps: dataset.times?.length ?? 0,
    bands: Object.fromEntries(bands),
    arrays: dataset.variables.map(({ name, metadata, attributes }) => ({
      name,
      zarray: metadata,
      zattrs: attributes,
    })),
  }
}

export function collectionView(collection: ZarrCollection) {
  const { id, accountId, name, s3Bucket, path, status, ingestionErrors, contents } = collection
  const crs = contents?.grid.crs ?? collection.crs
  return {
    id,
    userId: accountId,
    accountId,
    name,
    created: isoTime(collection.created),
    s3Bucket,
    path,
    status,
    ingestionErrors,
    crs: crs && (epsgOf(crs) ? `http://www.opengis.net/def/crs/EPSG/0/${epsgOf(crs)}` : wktOf(crs)),
    ...(contents && {
      envelope: outlineAsGeoJson(contents.grid),
      width: contents.grid.width,
      height: contents.grid.height,
      zattrs: contents.zattrs,
      additionalData: {
        bands: contents.bands,
        timeSteps: contents.timeSteps,
        maxMetersPerPixel: metersPerPixel(contents.grid),
      },
    }),
  }
}

export const arrayViews = ({ s3Bucket, path, contents }: ZarrCollection) =>
  (contents?.arrays ?? []).map((array) => ({ ...array, s3Bucket, path: `${path}${array.name}/` }))
