import { bboxOfPoints, clipPolygons, type Ring, ringOfBbox, signedArea } from './geometry.js'
import type { Bbox } from './grid.js'
import { intersection } from './overlay.js'
import { shiftRing, shiftsOnto } from './reproject.js'

/** The intersection of a polygon and a region. Exact clipping is slow, so it gets only the relevant edges. */
export function partsWithin(polygon: Ring[], region: Ring[][]): Ring[][] {
  const box = boxAround([polygon])
  const near = clipPolygons(region, box)
  if (near.length === 0) return []
  const boxArea = signedArea(ringOfBbox(box))
  if (near.some((rings) => sizeOf(rings) >= boxArea * (1 - 1e-12))) return [polygon]
  const cut = clipPolygons([polygon], boxAround(near))
  // Overlays expect coordinates in the range of degrees, and these may be metres.
  const scale = 100 / Math.max(100, ...box.map(Math.abs))
  return scaled(intersection(scaled(cut, scale), scaled(near, scale)), 1 / scale)
}

/** The same where x wraps around, and either may reach beyond the antimeridian. The parts lie on the region. */
export function wrappedPartsWithin(polygon: Ring[], region: Ring[][], period: number | undefined): Ring[][] {
  const [from, , to] = bboxOfPoints(polygon[0]!)
  const [west, , east] = bboxOfPoints(region.flatMap(([outer = []]) => outer))
  return shiftsOnto(period, from, to, west, east).flatMap((shift) =>
    partsWithin(shift ? polygon.map((ring) => shiftRing(ring, shift)) : polygon, region),
  )
}

/** With a margin, so that the edges which cutting adds lie outside these polygons. */
function boxAround(polygons: Ring[][]): Bbox {
  const [west, south, east, north] = bboxOfPoints(polygons.flatMap(([outer = []]) => outer))
  const margin = (east - west + north - south) / 100
  return [west - margin, south - margin, east + margin, north + margin]
}

const scaled = (polygons: Ring[][], by: number): Ring[][] =>
  polygons.map((rings) => rings.map((ring) => ring.map(([x, y]) => [x * by, y * by])))

const sizeOf = (rings: Ring[]): number =>
  rings.reduce((size, ring, i) => size + (i === 0 ? 1 : -1) * Math.abs(signedArea(ring)), 0)
