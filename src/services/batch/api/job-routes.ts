// The routes that the APIs have in common.
import { z } from 'zod'
import { notFound } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import { type Caller, type Route, route } from '../../../platform/http/index.js'
import { linksOf, PageQuery } from '../../ingest/index.js'
import { JSON_OR_FORM, jsonOrForm } from '../../process/index.js'
import type { Context } from '../context.js'
import { type Action, analyse, isRunning, retryFailed, start, stop, wrongState } from '../lifecycle.js'
import { findTiles, JobQuery, listJobs, listTiles, ownJob, saveJob, specOf } from '../store.js'
import { type Job, TILE_STATUSES } from '../tables.js'
import { type Face, tileView } from './views.js'

const TileQuery = PageQuery.extend({ status: z.enum(TILE_STATUSES).optional() })

export interface JobCall {
  caller: Caller
  params: { requestId: string }
}

export const jobPath = ({ path }: Face) => `${path}/{requestId}` as const

export const readJob = ({ database }: Context, { api }: Face, { caller, params }: JobCall) =>
  ownJob(database.db, caller, api, params.requestId)

/** Runs a change in a transaction that has locked the caller's job. */
export function changeJob<T>(
  { database }: Context,
  { api }: Face,
  call: JobCall,
  change: (tx: Db, job: Job) => Promise<T>,
) {
  return database.db.transaction(async (tx) =>
    change(tx, await ownJob(tx, call.caller, api, call.params.requestId, { lock: true })),
  )
}

export async function showJob({ database }: Context, face: Face, job: Job) {
  return face.view({ ...(await specOf(database.db, job.id)), job })
}

export function describeJob(tx: Db, job: Job, description: string | null | undefined): Promise<Job> {
  if (isRunning(job)) throw wrongState('A request cannot be changed while it is analysed or processed.')
  return saveJob(tx, job, { description: description ?? job.description })
}

/** For a route that makes a job. A form's script goes into the member `holder` of the request. */
export const submitting = (holder: string) =>
  ({
    method: 'POST',
    access: 'account',
    status: 201,
    consumes: JSON_OR_FORM,
    decode: jsonOrForm((request, evalscript) => ({
      ...request,
      [holder]: { ...Object(request[holder]), evalscript },
    })),
  }) as const

export function listRoute({ database }: Context, face: Face): Route {
  return route({
    method: 'GET',
    path: face.path,
    summary: 'List requests, or search them by description',
    access: 'account',
    query: JobQuery,
    async handle(call) {
      const page = await listJobs(database.db, call.caller, face, call.query)
      return { data: page.rows.map(face.view), links: linksOf(call, face.path, page) }
    },
  })
}

/** `stops` are the API's words for stopping. */
export function jobRoutes(context: Context, face: Face, stops: string[]): Route[] {
  const actions: [name: string, Action, summary: string][] = [
    ['analyse', analyse, 'List the tiles, check the script and estimate the cost'],
    ['start', start, 'Start processing, after analysis if there has been none'],
    ['restartpartial', retryFailed, 'Process the failed tiles again'],
    ...stops.map((name): [string, Action, string] => [name, stop, 'Begin no more tiles']),
  ]
  return [
    listRoute(context, face),
    route({
      method: 'GET',
      path: jobPath(face),
      summary: 'Get a request',
      access: 'account',
      handle: async (call) => showJob(context, face, await readJob(context, face, call)),
    }),
    ...actions.map(([name, action, summary]) =>
      route({
        method: 'POST',
        path: `${jobPath(face)}/${name}`,
        summary,
        access: 'account',
        status: 204,
        async handle(call) {
          await changeJob(context, face, call, (tx, job) => action(tx, context, job))
        },
      }),
    ),
    ...tileRoutes(context, face),
  ]
}

function tileRoutes(context: Context, face: Face): Route[] {
  const { db } = context.database
  return [
    route({
      method: 'GET',
      path: `${jobPath(face)}/tiles`,
      summary: "List a request's tiles or features, with the cause of each failure",
      access: 'account',
      query: TileQuery,
      async handle(call) {
        const { id } = await readJob(context, face, call)
        const [{ plan }, page] = [await specOf(db, id), await listTiles(db, id, call.query)]
        return {
          data: page.rows.map((tile) => tileView(plan, tile)),
          links: linksOf(call, `${face.path}/${id}/tiles`, page),
        }
      },
    }),
    route({
      method: 'GET',
      path: `${jobPath(face)}/tiles/{tileId}`,
      summary: 'Get a tile',
      access: 'account',
      async handle(call) {
        const { id } = await readJob(context, face, call)
        const { tileId } = call.params
        const [tile] = /^\d{1,9}$/.test(tileId) ? await findTiles(db, id, [Number(tileId)]) : []
        if (!tile) throw notFound(`The request has no tile ${tileId}.`)
        return tileView((await specOf(db, id)).plan, tile)
      },
    }),
  ]
}
