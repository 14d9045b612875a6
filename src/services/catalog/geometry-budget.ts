import type { Geometry } from 'geojson'
import { CROSSING_COST, overlayCost } from '../../engine/geo/overlay-cost.js'
import { SwathError } from '../../errors.js'

const MAX_CROSSINGS = 50_000
const ONE_GEOMETRY = MAX_CROSSINGS * CROSSING_COST
const ONE_REQUEST = 4 * ONE_GEOMETRY
/** Finding that a geometry is over the limit takes time too. */
const REJECTION = ONE_GEOMETRY / 10

const CODE = 'GEOMETRY_TOO_COMPLEX'

/** The geometries of a request are too much work together, so no one of them is at fault. */
export class BudgetExceeded extends SwathError {
  constructor() {
    const message = `The geometries of this request cross or overlap themselves more than the limit of ${ONE_REQUEST / CROSSING_COST} times. Repair them, or send fewer in one request.`
    super(400, CODE, message)
  }
}

/** Rejects the geometries of a request before they keep PostGIS busy for more than a few seconds. */
export class GeometryBudget {
  #left = ONE_REQUEST

  spend(geometry: Geometry): void {
    const cost = overlayCost(geometry, ONE_GEOMETRY)
    this.#left -= cost > ONE_GEOMETRY ? REJECTION : cost
    if (this.#left < 0) throw new BudgetExceeded()
    if (cost <= ONE_GEOMETRY) return
    const message = `A geometry is too complex: its edges cross more than the limit of ${MAX_CROSSINGS} times, or too many of its edges or rings overlap. Check the order of its vertices, or simplify it.`
    throw new SwathError(400, CODE, message)
  }
}
