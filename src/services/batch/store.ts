// Reading and writing the rows of jobs.
import { and, asc, desc, eq, gt, inArray, isNull, lt, or, sql } from 'drizzle-orm'
import { z } from 'zod'
import { notFound, SwathError } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import type { Keyring } from '../../platform/keyring.js'
import { hasId, ownedBy } from '../accounts/index.js'
import { contains, keyAfter, type PageQuery, pageOf, SearchQuery } from '../ingest/index.js'
import type { ApiName, Secrets } from './plan.js'
import { batchJobs, batchSpecs, batchTiles, type Job, type Spec, type Tile } from './tables.js'

const TILES_PER_READ = 1000

export const JobQuery = SearchQuery.extend({
  sort: z
    .enum(['created', 'created:asc', 'created:desc', 'status', 'status:asc', 'status:desc'])
    .default('created'),
  collectionId: z.string().optional(),
})

export async function findJob(db: Db, id: string, { lock = false } = {}): Promise<Job | undefined> {
  const query = db.select().from(batchJobs).where(eq(batchJobs.id, id))
  return (await (lock ? query.for('no key update') : query))[0]
}

export async function ownJob(
  db: Db,
  caller: Caller,
  api: ApiName,
  id: string,
  { lock = false } = {},
): Promise<Job> {
  const query = db
    .select()
    .from(batchJobs)
    .where(and(hasId(batchJobs.id, id), eq(batchJobs.api, api), ownedBy(caller, batchJobs.accountId)))
  const [job] = await (lock ? query.for('no key update') : query)
  if (!job) throw notFound(`There is no request ${id}.`)
  return job
}

/** Runs `change` in a transaction that has locked the job, unless that is gone. */
export function withJob<T>(
  db: Db,
  id: string,
  change: (tx: Db, job: Job) => Promise<T>,
): Promise<T | undefined> {
  return db.transaction(async (tx) => {
    const job = await findJob(tx, id, { lock: true })
    return job && change(tx, job)
  })
}

export async function saveJob(tx: Db, job: Job, changes: Partial<Job>): Promise<Job> {
  const changed = { ...changes, updated: new Date() }
  await tx.update(batchJobs).set(changed).where(eq(batchJobs.id, job.id))
  return { ...job, ...changed }
}

export async function specOf(db: Db, jobId: string): Promise<Spec> {
  const [spec] = await db.select().from(batchSpecs).where(eq(batchSpecs.jobId, jobId))
  if (!spec) throw notFound(`There is no request ${jobId}.`)
  return spec
}

export function secretsOf(keyring: Keyring, { secrets }: Spec): Secrets {
  const opened = keyring.unseal<Secrets>(secrets)
  if (opened) return opened
  throw new SwathError(
    409,
    'SECRET_KEY_CHANGED',
    "The server's secret key has changed. Send the request again.",
  )
}

/** `renamed` is the one status that the API calls otherwise, as the order follows the names that callers see. */
export async function listJobs(
  db: Db,
  caller: Caller,
  { api, renamed: [ours, theirs] }: { api: ApiName; renamed: readonly [string, string] },
  query: z.infer<typeof JobQuery>,
) {
  const { id, status, ordinal, description, collectionId } = batchJobs
  const byStatus = query.sort.startsWith('status')
  const key = byStatus
    ? sql<string>`(replace(${status}, ${ours}, ${theirs}) || ' ' || lpad(${ordinal}::text, 19, '0')) collate "C"`
    : sql`${ordinal}`.mapWith(Number)
  const [order, beyond] = query.sort.endsWith('desc') ? [desc, lt] : [asc, gt]
  const after = keyAfter<string | number>(query, byStatus ? z.string() : z.int())
  const rows = await db
    .select({ job: batchJobs, request: batchSpecs.request, key })
    .from(batchJobs)
    .innerJoin(batchSpecs, eq(batchSpecs.jobId, id))
    .where(
      and(
        eq(batchJobs.api, api),
        ownedBy(caller, batchJobs.accountId),
        query.search ? or(contains(description, query.search), hasId(id, query.search)) : undefined,
        query.collectionId ? hasId(collectionId, query.collectionId) : undefined,
        after === undefined ? undefined : beyond(key, after),
      ),
    )
    .orderBy(order(key))
    .limit(query.count + 1)
  return pageOf(rows, query, (row) => row.key)
}

export function tilesAfter(
  db: Db,
  jobId: string,
  after: number,
  status?: Tile['status'],
  limit = TILES_PER_READ,
) {
  return db
    .select()
    .from(batchTiles)
    .where(
      and(eq(batchTiles.jobId, jobId), gt(batchTiles.id, after), status && eq(batchTiles.status, status)),
    )
    .orderBy(batchTiles.id)
    .limit(limit)
}

export async function listTiles(
  db: Db,
  jobId: string,
  query: PageQuery & { status?: Tile['status'] | undefined },
) {
  const rows = await tilesAfter(db, jobId, keyAfter(query, z.int32()) ?? 0, query.status, query.count + 1)
  return pageOf(rows, query, (row) => row.id)
}

export const findTiles = (db: Db, jobId: string, ids: number[]): Promise<Tile[]> =>
  db
    .select()
    .from(batchTiles)
    .where(and(eq(batchTiles.jobId, jobId), inArray(batchTiles.id, ids)))
    .orderBy(batchTiles.id)

/** Results stay where they are. A job that filled a collection stays as long as that does. */
export async function deleteStaleJobs(db: Db): Promise<void> {
  const { status, updated, collectionId, processed } = batchJobs
  const days = sql`case ${status} when 'CREATED' then 7 when 'FAILED' then 15 else 30 end`
  await db
    .delete(batchJobs)
    .where(
      and(
        sql`${status} not in ('ANALYSING', 'PROCESSING')`,
        sql`${updated} < now() - make_interval(days => ${days})`,
        or(isNull(collectionId), eq(processed, 0)),
      ),
    )
}
