// The covered area of one pixel in which edges may cross, and parts may overlap.

/** Limits the work on edges that cross each other thousands of times. It is negative once it has run out. */
export interface Budget {
  steps: number
}

interface Segment {
  top: number
  bottom: number
  /** At its top. */
  x: number
  slope: number
  /** What it adds to the winding number on its right. */
  winding: number
}

const EPSILON = 1e-12

const xAt = ({ x, top, slope }: Segment, y: number) => x + (y - top) * slope

/**
 * The area whose winding number is not 0. `edges` are x0, y0, x1, y1 of each edge's part in the unit square. They give
 * the winding numbers up to a constant, which follows from their `mean`. Undefined if the budget runs out.
 */
export function unionInPixel(edges: number[], mean: number, budget: Budget): number | undefined {
  if (budget.steps < 0) return undefined
  const segments = segmentsOf(edges).sort((a, b) => b.top - a.top)
  const levels = Float64Array.from([0, 1, ...edges.filter((_, i) => i % 2 === 1)]).sort()
  const areas = new Map<number, number>()
  let active: Segment[] = []
  for (let i = 1; i < levels.length; i++) {
    const [top, bottom] = [levels[i - 1]!, levels[i]!]
    if (top === bottom) continue
    while (segments.length > 0 && segments.at(-1)!.top <= top) active.push(segments.pop()!)
    active = active.filter((segment) => segment.bottom > top)
    addBand(areas, active, [top, bottom], budget)
    if (budget.steps < 0) return undefined
  }
  const outside = Math.round([...areas].reduce((sum, [winding, area]) => sum + winding * area, 0) - mean)
  return [...areas].reduce((sum, [winding, area]) => (winding === outside ? sum : sum + area), 0)
}

function segmentsOf(edges: number[]): Segment[] {
  const segments: Segment[] = []
  function add(x0: number, y0: number, x1: number, y1: number): void {
    const slope = (x1 - x0) / (y1 - y0)
    if (y0 < y1) segments.push({ top: y0, bottom: y1, x: x0, slope, winding: 1 })
    if (y0 > y1) segments.push({ top: y1, bottom: y0, x: x1, slope, winding: -1 })
  }
  for (let i = 0; i < edges.length; i += 4) {
    const [x0, y0, x1, y1] = [edges[i]!, edges[i + 1]!, edges[i + 2]!, edges[i + 3]!]
    add(x0, y0, x1, y1)
    // Where a ring passes through the left side, the winding number along that side changes.
    if (x0 === 0) add(0, 1, 0, y0)
    if (x1 === 0) add(0, y1, 0, 1)
  }
  return segments
}

/** Adds the area of each winding number between two levels, which all the segments span. */
function addBand(areas: Map<number, number>, segments: Segment[], band: [number, number], budget: Budget) {
  const bands = [band]
  while (bands.length > 0 && budget.steps >= 0) {
    const [top, bottom] = bands.pop()!
    const middle = (top + bottom) / 2
    budget.steps -= segments.length
    segments.sort((a, b) => xAt(a, middle) - xAt(b, middle))
    const crossing = crossingIn(segments, top, bottom)
    if (crossing !== undefined) {
      bands.push([top, crossing], [crossing, bottom])
      continue
    }
    let [winding, left] = [0, 0]
    for (let i = 0; i <= segments.length; i++) {
      const segment = segments[i]
      const right = segment ? xAt(segment, middle) : 1
      if (right > left) areas.set(winding, (areas.get(winding) ?? 0) + (right - left) * (bottom - top))
      winding += segment?.winding ?? 0
      left = right
    }
  }
}

/** If any two of the sorted segments cross in the band, two neighbours do. */
function crossingIn(segments: Segment[], top: number, bottom: number): number | undefined {
  for (let i = 1; i < segments.length; i++) {
    const [a, b] = [segments[i - 1]!, segments[i]!]
    const [above, below] = [xAt(b, top) - xAt(a, top), xAt(b, bottom) - xAt(a, bottom)]
    if (above * below >= 0 || Math.min(Math.abs(above), Math.abs(below)) < EPSILON) continue
    const y = top + ((bottom - top) * above) / (above - below)
    if (y > top + EPSILON && y < bottom - EPSILON) return y
  }
  return undefined
}
