import { randomUUID } from 'node:crypto'
import type { Caller } from '../../platform/http/index.js'
import { collectionOf } from '../process/index.js'
import { checkCollectable, collectionFor } from './collections.js'
import type { Context } from './context.js'
import { start } from './lifecycle.js'
import type { ApiName, Plan, Secrets } from './plan.js'
import { writeRequest } from './reports.js'
import { batchJobs, batchSpecs, type Job } from './tables.js'
import { countTask } from './tasks.js'

export interface Submission {
  plan: Plan
  secrets?: Secrets
  description?: string | null | undefined
  collectionId?: string | null | undefined
}

const SECRET_FIELDS = ['accessKey', 'secretAccessKey']

const withoutSecrets = (sent: unknown): Record<string, unknown> =>
  JSON.parse(JSON.stringify(sent, (key, value) => (SECRET_FIELDS.includes(key) ? undefined : value)))

/** Checks all that can be checked without running the script, and makes the job. `draft` is given its id. */
export async function submit(
  context: Context,
  api: ApiName,
  { caller, sent }: { caller: Caller; sent: unknown },
  draft: (jobId: string) => Submission,
) {
  const { database, storeOf, threads, keyring } = context
  const { accountId } = caller
  const id = randomUUID()
  const { plan, secrets = {}, description, collectionId } = draft(id)
  const { input, output } = plan

  for (const entry of plan.data) await collectionOf(database, caller, entry)
  const store = await storeOf(accountId, secrets.output)
  store.check(plan.template, 'write')
  if (input.type === 'features') (await storeOf(accountId, secrets.features)).check(input.href)
  if (collectionId || (output.type === 'files' && output.createCollection)) {
    checkCollectable(plan, await storeOf(accountId))
  }
  if (collectionId) await collectionFor(database.db, { api, accountId }, plan, collectionId)
  const tileCount = input.type === 'grid' ? await threads.run(countTask, input) : 0

  const request = withoutSecrets(sent)
  // The first write is what shows wrong credentials, while the caller is still there to hear of it.
  await writeRequest(store, { id, api }, { plan, request })
  const job = await database.db.transaction(async (tx) => {
    const values = { id, accountId, api, description, collectionId, tileCount }
    const [made] = (await tx.insert(batchJobs).values(values).returning()) as [Job]
    await tx.insert(batchSpecs).values({ jobId: id, request, plan, secrets: keyring.seal(secrets) })
    if (api === 'async') await start(tx, context, made)
    return made
  })
  return { job, request }
}
