// Lists a job's tiles, checks its script and its paths, and estimates its cost.
import { count, eq, sql } from 'drizzle-orm'
import { USERDATA } from '../../engine/render/files.js'
import { badRequest, isTransient } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import { billFor, pixelsOf, priceOf, rounded } from './billing.js'
import { prepareCollection } from './collections.js'
import { type Context, causeOf, type JobMessage } from './context.js'
import { markExisting } from './existing.js'
import { afterAnalysis } from './lifecycle.js'
import type { Layout, ListedTile, Plan } from './plan.js'
import { writeInventory } from './reports.js'
import { findJob, findTiles, saveJob, secretsOf, specOf, withJob } from './store.js'
import { batchSpecs, batchTiles, type Job, type Spec } from './tables.js'
import { listTask } from './tasks.js'
import { frameOf, isForLackOfScenes, Work } from './work.js'
import { createZarr } from './zarr.js'

/** The tiles whose cost is worked out. The others are taken to cost as much for each pixel. */
const SAMPLES = 32

export async function runAnalysis(
  context: Context,
  { jobId }: JobMessage,
  signal: AbortSignal,
): Promise<void> {
  const { db } = context.database
  const job = await findJob(db, jobId)
  if (job?.status !== 'ANALYSING') return
  const spec = await specOf(db, jobId)
  const { plan } = spec
  const work = await Work.of(context, job, spec)

  const { tileCount, pixels } = await listTiles(context, job, spec, work, signal)
  if (plan.input.type === 'features') await checkDistinct(db, jobId, plan)
  const { unitsPerPixel, outputs } = await sample(db, { ...job, tileCount }, plan, work, signal)
  const layout: Layout = { outputs, zarr: await createZarr(context, job, plan, work, outputs) }
  if (job.api === 'v2') await writeInventory(context, spec, work, 'featureManifest')

  await withJob(db, jobId, async (tx, locked) => {
    if (locked.status !== 'ANALYSING') return
    const [stored] = await tx.select({ tiles: count() }).from(batchTiles).where(eq(batchTiles.jobId, jobId))
    if (stored?.tiles !== tileCount) throw new Error('Another worker is analysing the same job.')
    await tx.update(batchSpecs).set({ layout }).where(eq(batchSpecs.jobId, jobId))
    const collectionId = await prepareCollection(tx, locked, plan, layout)
    const estimate = billFor(locked, rounded(unitsPerPixel * pixels))
    await afterAnalysis(tx, context, await saveJob(tx, locked, { tileCount, estimate, collectionId }))
  })
}

/** The job's report then ends it. */
export async function failAnalysis({ database, queues }: Context, message: JobMessage, error: unknown) {
  await withJob(database.db, message.jobId, async (tx, job) => {
    if (job.status !== 'ANALYSING') return
    await tx.delete(batchTiles).where(eq(batchTiles.jobId, job.id))
    await saveJob(tx, job, { error: causeOf(error) })
    await queues.report.send(tx, [message])
  })
}

async function listTiles(context: Context, job: Job, spec: Spec, work: Work, signal: AbortSignal) {
  const { db } = context.database
  const { plan } = spec
  // An attempt that was cut short has left some.
  await withJob(db, job.id, async (tx, { status }) => {
    if (status === 'ANALYSING') await tx.delete(batchTiles).where(eq(batchTiles.jobId, job.id))
  })
  const mark = await markExisting(work.store, plan)
  let [tileCount, pixels] = [0, 0]
  async function answer(listed: ListedTile[]): Promise<void> {
    const rows = (await mark(listed)).map((tile) => ({ ...tile, id: ++tileCount }))
    for (const { frame, skip } of rows) if (frame && !skip) pixels += pixelsOf(frame)
    await db.execute(sql`
      insert into ${batchTiles} (job_id, id, number, name, frame, error, skip)
      select ${job.id}, id, number, name, frame, error, coalesce(skip, false)
      from json_to_recordset(${JSON.stringify(rows)}::json)
        as listed (id integer, number bigint, name text, frame json, error text, skip boolean)
      on conflict do nothing`)
  }
  const access = { grants: work.access.grants, credentials: secretsOf(context.keyring, spec).features }
  await context.threads.run(listTask, { ...access, plan }, { signal, background: true, answer })
  return { tileCount, pixels }
}

/** Throws where two features would share a path. */
async function checkDistinct(db: Db, jobId: string, { template }: Plan): Promise<void> {
  const { name, number } = batchTiles
  const parts = [
    ...(template.includes('<tileName>') ? [sql`coalesce(${name}, ${number}::text)`] : []),
    ...(template.includes('<tileId>') ? [sql`${number}::text`] : []),
  ]
  const key = sql<string>`concat_ws(' ', ${sql.join(parts, sql`, `)})`
  const [twice] = await db
    .select({ key })
    .from(batchTiles)
    .where(eq(batchTiles.jobId, jobId))
    .groupBy(key)
    .having(sql`count(*) > 1`)
    .limit(1)
  if (twice)
    throw badRequest(
      `Several features have the id or identifier "${twice.key}", so their results would share a path.`,
    )
}

/** A fault that only some tiles have is theirs alone. One that all have is the request's. */
async function sample(db: Db, job: Job, { output }: Plan, work: Work, signal: AbortSignal) {
  const length = Math.min(SAMPLES, job.tileCount)
  const ids = Array.from({ length }, (_, i) => 1 + Math.floor(((i + 0.5) * job.tileCount) / length))
  const files = output.type === 'statistics' ? [] : output.files.filter(({ id }) => id !== USERDATA)
  const faults: unknown[] = []
  let outputs: Layout['outputs'] = []
  let [units, pixels] = [0, 0]
  for (const tile of await findTiles(db, job.id, ids)) {
    try {
      const report = await work.estimate(tile, signal)
      outputs = report.outputs.map((one, i) => ({ ...one, id: files[i]?.id ?? one.id }))
      units += priceOf(job.api, frameOf(tile), report.units)
      pixels += pixelsOf(frameOf(tile))
    } catch (error) {
      if (isTransient(error)) throw error
      if (!isForLackOfScenes(error)) faults.push(error)
      // A script that never ends would cost its whole time limit for each sample.
      if (faults.length > 2 && pixels === 0 && tile.frame) throw error
    }
  }
  if (faults.length === length) throw faults[0]
  return { unitsPerPixel: pixels > 0 ? units / pixels : 0, outputs }
}
