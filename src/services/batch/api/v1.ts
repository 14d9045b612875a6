import { z } from 'zod'
import { tilingGrid } from '../../../engine/tiling/grids.js'
import { badRequest } from '../../../errors.js'
import { type Route, route } from '../../../platform/http/index.js'
import { bucketHref } from '../../../platform/storage/index.js'
import { BucketName } from '../../ingest/index.js'
import type { Context } from '../context.js'
import { describeJob, remove } from '../execution/lifecycle.js'
import { checkCollectable, relink } from '../outputs/collections.js'
import { type Submission, submit } from '../planning/submit.js'
import { loadSpec } from '../store.js'
import { changeJob, type JobCall, jobPath, jobRoutes, readJob, showJob, submitting } from './job-routes.js'
import { filesTarget, gridInput, zarrTarget } from './request-to-plan.js'
import { Description, ProcessRequest, RasterOptions, TilingGrid, ZarrOptions } from './schemas.js'
import { type ApiView, currentRequest, progressOf } from './views.js'

const ZarrPath = z
  .string()
  .overwrite((path) => (/^\w[\w.-]*(\/|$)/.test(path) ? `s3://${path}` : path))
  .describe('s3://BUCKET/path. The scheme may be left out')

const Request = z.object({
  processRequest: ProcessRequest,
  tilingGrid: TilingGrid.nullish(),
  tilingGridId: z.int().nullish().describe('The former place of tilingGrid.id'),
  resolution: z.number().nullish().describe('The former place of tilingGrid.resolution'),
  output: RasterOptions.extend({ defaultTilePath: z.string().nullish() }).nullish(),
  bucketName: BucketName.nullish(),
  zarrOutput: ZarrOptions.extend({ path: ZarrPath }).nullish(),
  description: Description,
})
type Request = z.infer<typeof Request>

const Update = z.object({
  description: Description,
  output: RasterOptions.pick({ collectionId: true }).nullish(),
})

function gridOf({ tilingGrid: given, tilingGridId: id, resolution }: Partial<Request>): TilingGrid {
  if (given) return given
  if (id == null || resolution == null) throw badRequest('Invalid request. tilingGrid: is required')
  return { id, resolution }
}

const V1: ApiView = {
  api: 'v1',
  path: '/process',
  renamed: ['STOPPED', 'CANCELED'],
  view(stored) {
    const { job, request } = stored
    const grid = gridOf(request)
    const side = Math.round(tilingGrid(grid.id).side / grid.resolution)
    return {
      ...currentRequest(stored),
      ...progressOf(job, V1),
      userId: job.accountId,
      accountId: job.accountId,
      tilingGrid: grid,
      tileWidthPx: side,
      tileHeightPx: side,
      userAction: job.userAction === 'STOP' ? 'CANCEL' : job.userAction,
      userActionUpdated: job.userActionUpdated,
    }
  },
}

function draft(jobId: string, request: Request): Submission {
  const { processRequest, output, bucketName, zarrOutput, description } = request
  const input = gridInput(processRequest, gridOf(request))
  const { data, pixelRule } = processRequest.input
  const common = { evalscript: processRequest.evalscript, data, input }
  const url = output?.defaultTilePath ?? (bucketName && bucketHref(bucketName))
  if (zarrOutput && !output && !bucketName) {
    return {
      description,
      pixelRule,
      plan: { ...common, ...zarrTarget(jobId, zarrOutput.path, processRequest, input, zarrOutput) },
    }
  }
  if (zarrOutput || !url) throw badRequest('Give output.defaultTilePath or bucketName, or else zarrOutput.')
  if (output?.createCollection && output.collectionId)
    throw badRequest('Give createCollection or collectionId, not both.')
  const target = filesTarget(jobId, url, processRequest.output?.responses, output ?? {})
  return { description, pixelRule, collectionId: output?.collectionId, plan: { ...common, ...target } }
}

async function update(context: Context, call: JobCall, { description, output }: z.infer<typeof Update>) {
  const { id, accountId } = await readJob(context, V1, call)
  const store = await context.loadStore(accountId)
  return changeJob(context, V1, call, async (tx, before) => {
    const job = await describeJob(tx, before, description)
    if (!output) return job
    const spec = await loadSpec(tx, id)
    if (output.collectionId) checkCollectable(spec.plan, store)
    return relink(tx, context, job, spec, output.collectionId || null)
  })
}

export const v1Routes = (context: Context): Route[] => [
  route('POST', V1.path, {
    ...submitting('processRequest'),
    summary: 'Submit a request to process an area in tiles',
    body: Request,
    handle: async (call) => V1.view(await submit(context, 'v1', call, (id) => draft(id, call.body))),
  }),
  route('PUT', jobPath(V1), {
    summary: "Change a request's description or collection",
    body: Update,
    handle: async (call) => showJob(context, V1, await update(context, call, call.body)),
  }),
  route('DELETE', jobPath(V1), {
    summary: 'Delete a request that has processed nothing',
    handle: (call) => changeJob(context, V1, call, (tx, job) => remove(tx, context, job)),
  }),
  ...jobRoutes(context, V1, ['cancel']),
]
