import { badRequest } from '../../errors.js'
import { apply, type Point } from './affine.js'
import { type Crs, periodOf, projection } from './crs.js'
import { bboxOfPoints } from './geometry.js'
import { type Bbox, boundsOf, type Grid, outlineOf } from './grid.js'
import { holdsBothPoles, projectRing } from './reproject.js'

const STEPS = 32
const HALVINGS = 24
const AROUND = [-1, 0, 1].flatMap((across) => [-1, 0, 1].map((down) => [across, down] as const))

/**
 * The box around a grid in another CRS. The outline is not enough: that of a satellite's disc lies in space, and that
 * of a grid from 0° to 360° runs down the middle of a world map.
 */
export function boundsIn(crs: Crs, grid: Grid): Bbox {
  if (crs === grid.crs) return boundsOf(grid)
  const [project, period] = [projection(grid.crs, crs), periodOf(crs)]
  const outline = holdsBothPoles(grid) ? undefined : projectRing(outlineOf(grid), { project, period })
  if (outline && period) {
    const [west, south, east, north] = bboxOfPoints(outline)
    // A ring around the Earth may start at any longitude.
    return east - west > period * (1 - 1e-9)
      ? [-period / 2, south, period / 2, north]
      : [west, south, east, north]
  }

  const at = (across: number, down: number) =>
    project(...apply(grid.transform, across * grid.width, down * grid.height))
  const [centre] = at(0.5, 0.5)
  const extremes = extremesOf((across, down) => {
    const [x, y] = at(across, down)
    return [period ? x + period * (Math.round((centre - x) / period) || 0) : x, y]
  })
  if (extremes.length === 0) throw badRequest(`The image is outside the valid area of ${crs.slice(0, 200)}.`)
  return bboxOfPoints([...(outline ?? []), ...extremes])
}

/** The points farthest west, south, east and north that `locate` gives over the unit square. */
function extremesOf(locate: (across: number, down: number) => Point): Point[] {
  const sampleAt = (across: number, down: number) => {
    const point =
      Math.min(across, down) >= 0 && Math.max(across, down) <= 1 ? locate(across, down) : undefined
    return point && !Number.isNaN(point[0]) ? [{ across, down, point }] : []
  }
  const shares = Array.from({ length: STEPS + 1 }, (_, i) => i / STEPS)
  const lattice = shares.flatMap((down) => shares.flatMap((across) => sampleAt(across, down)))
  if (lattice.length === 0) return []
  // Coordinates change fastest where the Earth ends, so that edge is found exactly.
  const edge = lattice.flatMap((start) =>
    AROUND.flatMap(([x, y]) => {
      if (sampleAt(start.across + x / STEPS, start.down + y / STEPS).length > 0) return []
      let last = start
      for (let i = 1; i <= HALVINGS; i++) {
        const step = 1 / STEPS / 2 ** i
        last = sampleAt(last.across + x * step, last.down + y * step)[0] ?? last
      }
      return last
    }),
  )
  return [0, 1, 2, 3].map((side) => {
    const reach = ({ point }: { point: Point }) => (side < 2 ? -1 : 1) * point[side % 2]!
    const farthest = (samples: typeof lattice) => samples.reduce((a, b) => (reach(b) > reach(a) ? b : a))
    let best = farthest([...lattice, ...edge])
    for (let i = 1; i <= HALVINGS; i++) {
      const step = 1 / STEPS / 2 ** i
      best = farthest(AROUND.flatMap(([x, y]) => sampleAt(best.across + x * step, best.down + y * step)))
    }
    return best.point
  })
}
