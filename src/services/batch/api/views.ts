// Jobs and tiles as Sentinel Hub's clients expect them.
import { type Crs, WGS84 } from '../../../engine/geo/crs.js'
import { subgrid } from '../../../engine/geo/grid.js'
import { footprintOf, toWgs84 } from '../../../engine/geo/reproject.js'
import { billFor } from '../execution/billing.js'
import { hasEnded } from '../execution/lifecycle.js'
import { nameOf } from '../outputs/paths.js'
import type { ApiName, Plan } from '../planning/plan.js'
import type { BatchJob, BatchTask, Spec } from '../tables.js'

export interface Stored extends Pick<Spec, 'request'> {
  job: BatchJob
}

/** How one API shows the jobs. */
export interface ApiView {
  api: ApiName
  /** The path of its list of requests, below its prefix. */
  path: string
  /** The status that its clients do not know, and the one that they are shown instead. */
  renamed: readonly [ours: BatchJob['status'], theirs: string]
  view(stored: Stored): object
}

/** Clients poll until this is 100 and ignore the status, so it is 100 exactly when the job has ended. */
function completionOf(job: BatchJob): number {
  if (hasEnded(job)) return 100
  return Math.min(99.9, Math.floor((1000 * (job.processed + job.failed)) / (job.tileCount || 1)) / 10)
}

/** The same in every API, so that one page can show them all. */
export function progressOf(job: BatchJob, { renamed: [ours, theirs] }: Pick<ApiView, 'renamed'>) {
  return {
    id: job.id,
    status: job.status === ours ? theirs : job.status,
    error: job.error ?? undefined,
    stoppedStatusReason: job.stoppedReason ?? undefined,
    completionPercentage: completionOf(job),
    tileCount: job.tileCount,
    tilesProcessed: job.processed,
    tilesFailed: job.failed,
    valueEstimate: job.estimate ?? undefined,
    costPU: billFor(job, job.spent),
    created: job.created,
    lastUpdated: job.updated,
  }
}

export function taskOf({ job, request }: Stored, apiView: Pick<ApiView, 'renamed'>) {
  return {
    ...progressOf(job, apiView),
    domainAccountId: job.accountId,
    userAction: job.userAction,
    userActionUpdated: job.userActionUpdated,
    request,
  }
}

/** The request, with its current description and collection. */
export function currentRequest({ job, request }: Stored): Record<string, unknown> {
  const { output } = request
  const collectionId = job.collectionId ?? undefined
  return {
    ...request,
    description: job.description ?? undefined,
    output: output || collectionId ? { ...Object(output), collectionId } : undefined,
  }
}

export function tileView({ input }: Plan, tile: BatchTask) {
  const { id, jobId, status, error, frame } = tile
  const facts = {
    id,
    requestId: jobId,
    name: nameOf(tile),
    number: tile.featureId ?? tile.number,
    status,
    error: error ?? undefined,
  }
  if (!frame) return facts
  const { bufferX: left, bufferY: top } = input.type === 'grid' ? input : { bufferX: 0, bufferY: 0 }
  const { width, height, crs } = frame.grid
  const grid = subgrid(frame.grid, { left, top, width: width - 2 * left, height: height - 2 * top })
  const [, , west, , , north] = grid.transform
  return {
    ...facts,
    cost: status === 'PROCESSED' ? tile.cost : undefined,
    geometry: { ...(frame.clip ? toWgs84(frame.clip.area, crs) : footprintOf(grid)), crs: named(WGS84) },
    // The reference says the lower left corner, but the Python client reads it as the upper left.
    origin: {
      type: 'Point',
      coordinates: [west, north].map((value) => Number(value.toFixed(9))),
      crs: named(crs),
    },
  }
}

const named = (crs: Crs) => ({
  type: 'name',
  properties: { name: crs.replace(/^EPSG:/, 'urn:ogc:def:crs:EPSG::') },
})
