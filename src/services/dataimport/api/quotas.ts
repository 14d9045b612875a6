import { z } from 'zod'
import { forbidden } from '../../../errors.js'
import { type Caller, type Route, route } from '../../../platform/http/index.js'
import type { Context } from '../context.js'
import { loadQuotas, setQuota } from '../purchases/quotas.js'

const Account = z.string().optional().describe("An account's id or name, for the administrator")

export function quotaRoutes({ db, providers, accounts }: Context): Route[] {
  async function findAccount(caller: Caller, given: string | undefined): Promise<string> {
    if (given === undefined || given === caller.accountId) return caller.accountId
    if (!caller.admin) throw forbidden("Only the administrator may see another account's quotas.")
    return (await accounts.accountStore.find(given)).id
  }

  function quotas(accountId: string, dataset: string | undefined) {
    if (dataset) providers.checkDataset(dataset)
    return loadQuotas(
      db,
      accountId,
      providers.datasets.filter(({ id }) => !dataset || id === dataset),
    )
  }

  return [
    ...['/accountquotas', '/quotas'].map((path) =>
      route('GET', path, {
        summary: 'List import quotas',
        query: z.object({ collectionId: z.string().optional(), accountId: Account }),
        handle: async ({ caller, query }) => ({
          data: await quotas(await findAccount(caller, query.accountId), query.collectionId),
        }),
      }),
    ),
    route('GET', '/accountquotas/{collectionId}', {
      summary: 'Get an import quota',
      query: z.object({ accountId: Account }),
      handle: async ({ caller, params, query }) =>
        (await quotas(await findAccount(caller, query.accountId), params.collectionId))[0],
    }),
    route('PUT', '/accountquotas/{collectionId}', {
      summary: "Set an account's import quota",
      access: 'admin',
      body: z.strictObject({ accountId: Account, quotaSqkm: z.number().min(0).max(1e11).nullable() }),
      async handle({ caller, params: { collectionId: dataset }, body }) {
        providers.checkDataset(dataset)
        const accountId = await findAccount(caller, body.accountId)
        await setQuota(db, { accountId, dataset }, body.quotaSqkm)
        return (await quotas(accountId, dataset))[0]
      },
    }),
  ]
}
