// Converts the jobs of all APIs to one shape.
import { type Api, path } from '../api.js'
import { formatNumber } from '../controls.js'

const SHOWN = 10

export interface Job {
  id: string
  kind: string
  name: string
  status: string
  created: string
  /** From 0 to 1, where it is known. */
  progress?: number | undefined
  detail?: string | undefined
  causes: (string | null | undefined)[]
}

type Get = <T>(target: string) => Promise<T>
type Page<T> = { data: T[]; links?: { nextToken?: string | null } }
type Named = { id: string; name?: string; created: string; status: string }

type Tile = { path: string; additionalData?: { failedIngestionCause?: string } }

async function byoc(get: Get): Promise<Job[]> {
  const { data } = await get<Page<Named>>('/api/v1/byoc/collections?count=100')
  const latest = data.toSorted((a, b) => b.created.localeCompare(a.created)).slice(0, SHOWN)
  return Promise.all(
    latest.map(async ({ id, name = id, created }) => {
      const base = path`/api/v1/byoc/collections/${id}`
      const { data: counts } = await get<{ data: Counts }>(`${base}/progress`)
      const { INGESTED = 0, FAILED = 0 } = counts
      const total = sum(counts)
      const failed = FAILED > 0 ? (await get<Page<Tile>>(`${base}/tiles?status=FAILED&count=3`)).data : []
      const ended = FAILED === 0 ? 'DONE' : INGESTED === 0 ? 'FAILED' : 'PARTIAL'
      return {
        ...{ id, name, created, kind: 'BYOC' },
        status: total === 0 ? 'EMPTY' : INGESTED + FAILED < total ? 'INGESTING' : ended,
        ...tally(INGESTED, FAILED, total, 'tiles'),
        causes: failed.map((tile) => `${tile.path}: ${tile.additionalData?.failedIngestionCause}`),
      }
    }),
  )
}

async function zarr(get: Get): Promise<Job[]> {
  const { data } = await get<Page<Named & { ingestionErrors?: string }>>('/api/v1/zarr/collections?count=100')
  return data.map(({ name, ...store }) => ({
    ...store,
    name: name ?? store.id,
    kind: 'Zarr',
    causes: [store.ingestionErrors],
  }))
}

type Counts = Record<string, number>

const sum = (counts: Counts) => Object.values(counts).reduce((total, count) => total + count, 0)

function tally(done: number, failed: number, total: number, things: string) {
  if (!total) return {}
  const detail = `${formatNumber(done)} of ${formatNumber(total)} ${things}`
  return { progress: (done + failed) / total, detail: failed > 0 ? `${detail}, ${failed} failed` : detail }
}

type Batch = Named &
  Record<'tileCount' | 'tilesProcessed' | 'tilesFailed', number> & {
    description?: string
    request?: { description?: string }
    error?: string
    stoppedStatusReason?: string
  }

const batch =
  (kind: string, target: string, things = 'tiles') =>
  async (get: Get): Promise<Job[]> => {
    const { data } = await get<Page<Batch>>(`${target}?sort=created:desc&count=${SHOWN}`)
    return data.map((job) => ({
      ...job,
      kind,
      name: job.description ?? job.request?.description ?? job.id,
      // Some of these APIs report DONE even if some tiles failed.
      status: job.status === 'DONE' && job.tilesFailed > 0 ? 'PARTIAL' : job.status,
      ...tally(job.tilesProcessed, job.tilesFailed, job.tileCount, things),
      causes: [job.error, job.stoppedStatusReason],
    }))
  }

type Order = Record<'id' | 'name' | 'state' | 'created_on' | 'last_message', string> & {
  error_hints: string[]
}

async function orders(get: Get): Promise<Job[]> {
  const page = await get<{ orders: Order[] }>('/compute/ops/orders/v2?source_type=all')
  return page.orders.map(
    ({ id, name, state, created_on: created, last_message: detail, error_hints: causes }) => ({
      ...{ id, name, created, detail, causes },
      kind: 'Order',
      status: state.toUpperCase(),
    }),
  )
}

type Purchase = Named & { deliveryCounts: Counts; errorMessage?: string }

const purchases =
  (kind: string, target: string) =>
  async (get: Get): Promise<Job[]> => {
    const { data } = await get<Page<Purchase>>(`/api/v1/dataimport/${target}?count=${SHOWN}`)
    return data.map(({ deliveryCounts, ...purchase }) => {
      const { DONE = 0, DELIVERY_FAILED = 0, IMPORT_FAILED = 0, NON_INGESTIBLE = 0 } = deliveryCounts
      return {
        ...purchase,
        kind,
        name: purchase.name || purchase.id,
        ...tally(DONE, DELIVERY_FAILED + IMPORT_FAILED + NON_INGESTIBLE, sum(deliveryCounts), 'deliveries'),
        causes: [purchase.errorMessage],
      }
    })
  }

export const GROUPS = {
  Ingestion: [byoc, zarr],
  Batch: [
    batch('Batch V2', '/api/v2/batch/process'),
    batch('Batch V1', '/api/v1/batch/process'),
    batch('Statistics', '/api/v1/statistics/batch', 'features'),
    batch('Async', '/api/v1/async/process'),
  ],
  Orders: [orders, purchases('Data import', 'orders')],
  Subscriptions: [purchases('Subscription', 'subscriptions')],
}

/** The latest jobs of a group. */
export async function loadJobs(api: Api, group: keyof typeof GROUPS, signal: AbortSignal): Promise<Job[]> {
  const lists = await Promise.all(GROUPS[group].map((list) => list((target) => api.json(target, { signal }))))
  return lists
    .flat()
    .sort((a, b) => b.created.localeCompare(a.created))
    .slice(0, SHOWN)
}

export const isActive = ({ status }: Job): boolean => /ING$|QUEUED/.test(status)
