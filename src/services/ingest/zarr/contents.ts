// What a Zarr collection keeps of its store, and how Sentinel Hub's clients are shown it.
import type { JsonObject } from '../../../engine/exact-json.js'
import { epsgOf, wktOf } from '../../../engine/geo/crs.js'
import type { Grid } from '../../../engine/geo/grid.js'
import type { ZarrDataset } from '../../../engine/raster/zarr/dataset.js'
import { isoTime } from '../describe.js'
import { metersPerPixel, outlineAsGeoJson } from '../geometry.js'
import type { ZarrCollection } from '../tables.js'
import { bandsOf, gridOf } from './items.js'

export interface ZarrContents {
  grid: Grid
  zattrs: JsonObject
  timeSteps: number
  bands: Record<
    string,
    { source: string; bandIndex: 1; bitDepth: number; sampleFormat: string; noData?: number }
  >
  arrays: { name: string; zarray: JsonObject; zattrs: JsonObject }[]
}

export function contentsOf(dataset: ZarrDataset): ZarrContents {
  const found = bandsOf(dataset)
  const bands = found.map(({ name, arrayName, array: { type }, band: { nodata } }) => [
    name,
    {
      source: arrayName,
      bandIndex: 1,
      bitDepth: type.bits,
      sampleFormat: type.kind.toUpperCase(),
      noData: Number.isFinite(nodata) ? nodata : undefined,
    },
  ])
  return {
    grid: gridOf(dataset),
    zattrs: dataset.attributes,
    timeSteps: dataset.times?.length ?? 0,
    bands: Object.fromEntries(bands),
    arrays: found.map(({ arrayName, node }) => ({
      name: arrayName,
      zarray: { ...node.metadata, attributes: undefined },
      zattrs: node.attributes,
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
