// GDAL places a grid in degrees by its first point and its stated steps. Those may be rounded or missing, are not
// those of a Gaussian grid, and give the wrong side for rows that run westwards.
import type { Corners } from './grib-messages.js'
import type { DatasetInfo } from './workspace.js'

/** The angle between two longitudes. */
const apart = (a: number, b: number) => Math.abs(((((a - b) % 360) + 540) % 360) - 180)

/** Places a grid between its first and last points. It has no placement if GDAL moved its columns in an unknown way. */
export function placedByCorners(dataset: DatasetInfo, corners: Corners | undefined): DatasetInfo {
  if (!corners || !dataset.geoTransform) return dataset
  const [width, height] = dataset.size
  const { lat1, lon1, lat2, lon2, westwards } = corners
  const [west, east] = westwards ? [lon2, lon1] : [lon1, lon2]
  let [left, across, , , , down] = dataset.geoTransform
  if (height > 1) down = -Math.abs(lat2 - lat1) / (height - 1)

  const step = width > 1 ? (east - west + (east > west ? 0 : 360)) / (width - 1) : across
  const beginsAt = (longitude: number) => apart(left + across / 2, longitude) < step / 2
  if (beginsAt(lon1) || beginsAt(west)) [left, across] = [(west >= 180 ? west - 360 : west) - step / 2, step]
  // Otherwise GDAL has turned a global grid so that it begins at 180° W.
  else if (westwards || Math.abs(across - step) * width > step) return { ...dataset, geoTransform: undefined }
  // It has not moved the cells, although it may say that the first one is centred there.
  else [left, across] = [west + Math.ceil((180 - west) / step - 1e-6) * step - 360 - step / 2, step]
  return { ...dataset, geoTransform: [left, across, 0, Math.max(lat1, lat2) - down / 2, 0, down] }
}

export function extentOptions({ size: [width, height], geoTransform }: DatasetInfo): string[] {
  if (!geoTransform) return []
  const [left, across, , top, , down] = geoTransform
  return ['-a_ullr', ...[left, top, left + across * width, top + down * height].map(String)]
}
