// The routes that the APIs have in common.
import { z } from 'zod'
import { notFound } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import { type Caller, linksOf, PageQuery, type Route, route } from '../../../platform/http/index.js'
import { JSON_OR_FORM, jsonOrForm } from '../../process/index.js'
import type { Context } from '../context.js'
import * as lifecycle from '../execution/lifecycle.js'
import { findOwnJob, findTiles, JobQuery, listJobs, listTiles, loadSpec } from '../store.js'
import { type BatchJob, TILE_STATUSES } from '../tables.js'
import { type ApiView, tileView } from './views.js'

const TileQuery = PageQuery.extend({ status: z.enum(TILE_STATUSES).optional() })

export interface JobCall {
  caller: Caller
  params: { requestId: string }
}

export const jobPath = ({ path }: ApiView) => `${path}/{requestId}` as const

export const readJob = ({ database }: Context, { api }: ApiView, { caller, params }: JobCall) =>
  findOwnJob(database.db, caller, api, params.requestId)

/** Runs a change in a transaction that has locked the caller's job. */
export function changeJob<T>(
  { database }: Context,
  { api }: ApiView,
  call: JobCall,
  change: (tx: Db, job: BatchJob) => Promise<T>,
) {
  return database.db.transaction(async (tx) =>
    change(tx, await findOwnJob(tx, call.caller, api, call.params.requestId, { lock: true })),
  )
}

export async function showJob({ database }: Context, apiView: ApiView, job: BatchJob) {
  const { request, layout } = await loadSpec(database.db, job.id)
  const { ignoredOptions = [] } = layout ?? {}
  return { ...apiView.view({ request, job }), ...(ignoredOptions.length > 0 && { ignoredOptions }) }
}

/** For a route that creates a job. The evalscript of a multipart form is put into the field `holder`. */
export const submitting = (holder: string) =>
  ({
    status: 201,
    consumes: JSON_OR_FORM,
    decode: jsonOrForm((request, evalscript) => ({
      ...request,
      [holder]: { ...Object(request[holder]), evalscript },
    })),
  }) as const

export function listRoute({ database }: Context, apiView: ApiView): Route {
  return route('GET', apiView.path, {
    summary: 'List requests, or search them by description',
    query: JobQuery,
    async handle(call) {
      const page = await listJobs(database.db, call.caller, apiView, call.query)
      return { data: page.rows.map(apiView.view), links: linksOf(call, apiView.path, page) }
    },
  })
}

/** `stops` are the names of this API's routes that stop a job. */
export function jobRoutes(context: Context, apiView: ApiView, stops: string[]): Route[] {
  const action = (name: string, apply: lifecycle.Action, summary: string) =>
    route('POST', `${jobPath(apiView)}/${name}`, {
      summary,
      status: 204,
      handle: (call) =>
        changeJob(context, apiView, call, async (tx, job) => {
          await apply(tx, context, job)
          await context.jobType.checkIdle(tx, job.id)
        }),
    })
  return [
    listRoute(context, apiView),
    route('GET', jobPath(apiView), {
      summary: 'Get a request',
      handle: async (call) => showJob(context, apiView, await readJob(context, apiView, call)),
    }),
    action('analyse', lifecycle.analyse, 'List the tiles, check the script and estimate the cost'),
    action('start', lifecycle.start, 'Start processing, after analysis if there has been none'),
    action('restartpartial', lifecycle.retryFailed, 'Process the failed tiles again'),
    ...stops.map((name) => action(name, lifecycle.stop, 'Stop starting tiles. Those in progress finish')),
    ...tileRoutes(context, apiView),
  ]
}

function tileRoutes(context: Context, apiView: ApiView): Route[] {
  const { db } = context.database
  return [
    route('GET', `${jobPath(apiView)}/tiles`, {
      summary: "List a request's tiles or features, with the cause of each failure",
      query: TileQuery,
      async handle(call) {
        const { id } = await readJob(context, apiView, call)
        const [{ plan }, page] = [await loadSpec(db, id), await listTiles(db, id, call.query)]
        return {
          data: page.rows.map((tile) => tileView(plan, tile)),
          links: linksOf(call, `${apiView.path}/${id}/tiles`, page),
        }
      },
    }),
    route('GET', `${jobPath(apiView)}/tiles/{tileId}`, {
      summary: 'Get a tile',
      async handle(call) {
        const { id } = await readJob(context, apiView, call)
        const { tileId } = call.params
        const [tile] = /^\d{1,9}$/.test(tileId) ? await findTiles(db, id, [Number(tileId)]) : []
        if (!tile) throw notFound(`The request has no tile ${tileId}.`)
        return tileView((await loadSpec(db, id)).plan, tile)
      },
    }),
  ]
}
