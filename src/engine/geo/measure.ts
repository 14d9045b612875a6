import { areaOfPolygons, type Polygonal, polygonsOf, type Ring } from './geometry.js'
import { intersection } from './overlay.js'

const SEMI_MAJOR_KM = 6378.137
const ECCENTRICITY = 0.0818191908426215
const RADIANS = Math.PI / 180

/** The size of an area in WGS84 on the ellipsoid. Its edges are straight in longitude and latitude, as in GeoJSON. */
export function squareKilometres(area: Polygonal): number {
  const signed = polygonsOf(area).flatMap((rings) =>
    rings.map((ring, i) => (i === 0 ? 1 : -1) * ringSize(ring)),
  )
  return signed.reduce((sum, size) => sum + size, 0)
}

/** The intersection of two areas in WGS84, if there is one. */
export function overlapOf(a: Polygonal, b: Polygonal): Polygonal | undefined {
  const polygons = intersection(polygonsOf(a), polygonsOf(b))
  return polygons.length > 0 ? areaOfPolygons(polygons) : undefined
}

/** Sums the strips between each edge and the equator, by Simpson's rule in steps of up to a degree. */
function ringSize(ring: Ring): number {
  let sum = 0
  for (let i = 1; i < ring.length; i++) {
    const [[x0, y0], [x1, y1]] = [ring[i - 1]!, ring[i]!]
    const steps = Math.ceil(Math.abs(y1 - y0)) || 1
    const at = (step: number) => zone(y0 + ((y1 - y0) * step) / steps)
    for (let step = 0; step < steps; step++) {
      sum += ((x1 - x0) * RADIANS * (at(step) + 4 * at(step + 0.5) + at(step + 1))) / (6 * steps)
    }
  }
  return Math.abs(sum)
}

/** The km² between the equator and a latitude, for each radian of longitude. */
function zone(latitude: number): number {
  const sine = Math.sin(latitude * RADIANS)
  const e = ECCENTRICITY
  return (SEMI_MAJOR_KM ** 2 * (1 - e * e) * (sine / (1 - (e * sine) ** 2) + Math.atanh(e * sine) / e)) / 2
}
