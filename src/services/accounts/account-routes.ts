import { z } from 'zod'
import { type Api, route, STANDARD } from '../../platform/http/index.js'
import { type AccountStore, newAccountSchema, policiesSchema } from './account-store.js'
import type { UsageLedger } from './usage.js'

const usageQuery = z.object({ from: z.iso.date().default('1970-01-01'), to: z.iso.date().optional() })

/** `{account}` is an account's id or its name. */
export function accountsApi(accountStore: AccountStore, ledger: UsageLedger): Api {
  const routes = [
    route('GET', '/account', {
      summary: "The caller's account, with its remaining allowances",
      handle: async ({ caller }) => accountStore.describe(await accountStore.find(caller.accountId)),
    }),
    route('GET', '/account/usage', {
      summary: "The caller's requests and processing units by day",
      query: usageQuery,
      handle: async ({ caller, query }) => ({
        data: await ledger.days(caller.accountId, query.from, query.to),
      }),
    }),
    route('POST', '/accounts', {
      summary: 'Create an account with an OAuth client',
      access: 'admin',
      body: newAccountSchema,
      status: 201,
      handle: ({ body }) => accountStore.create(body),
    }),
    route('GET', '/accounts', {
      summary: 'List accounts',
      access: 'admin',
      handle: async () => ({ data: await accountStore.list() }),
    }),
    route('GET', '/accounts/{account}', {
      summary: 'An account, with its limits, grants and credentials',
      access: 'admin',
      handle: async ({ params }) => accountStore.describe(await accountStore.find(params.account)),
    }),
    route('GET', '/accounts/{account}/usage', {
      summary: "An account's requests and processing units by day",
      access: 'admin',
      query: usageQuery,
      async handle({ params, query }) {
        const { id } = await accountStore.find(params.account)
        return { data: await ledger.days(id, query.from, query.to) }
      },
    }),
    route('PUT', '/accounts/{account}/limits', {
      summary: "Replace an account's rate limits",
      access: 'admin',
      body: policiesSchema,
      status: 204,
      handle: async ({ params, body }) =>
        accountStore.setLimits(await accountStore.find(params.account), body),
    }),
    route('PUT', '/accounts/{account}/buckets/{bucket}', {
      summary: 'Grant a bucket',
      access: 'admin',
      body: z.strictObject({ write: z.boolean().default(false) }),
      status: 204,
      handle: async ({ params, body }) =>
        accountStore.grant(await accountStore.find(params.account), params.bucket, body.write),
    }),
    route('DELETE', '/accounts/{account}/buckets/{bucket}', {
      summary: 'Remove access to a bucket',
      access: 'admin',
      handle: async ({ params }) =>
        accountStore.withdraw(await accountStore.find(params.account), params.bucket),
    }),
    route('POST', '/accounts/{account}/credentials', {
      summary: 'Add an OAuth client or an API key',
      access: 'admin',
      body: z.strictObject({ kind: z.enum(['client', 'key']) }),
      status: 201,
      handle: async ({ params, body }) =>
        accountStore.addCredential(await accountStore.find(params.account), body.kind),
    }),
    route('DELETE', '/accounts/{account}/credentials', {
      summary: "Revoke all of an account's credentials",
      access: 'admin',
      handle: async ({ params }) => accountStore.revoke(await accountStore.find(params.account)),
    }),
    route('POST', '/accounts/{account}/credentials/{credential}/rotate', {
      summary: "Replace a credential's secret",
      access: 'admin',
      handle: async ({ params }) =>
        accountStore.rotate(await accountStore.find(params.account), params.credential),
    }),
    route('DELETE', '/accounts/{account}/credentials/{credential}', {
      summary: 'Revoke a credential',
      access: 'admin',
      handle: async ({ params }) =>
        accountStore.revoke(await accountStore.find(params.account), params.credential),
    }),
  ]
  return { name: 'Accounts', prefixes: ['/api/v1'], errorFormat: STANDARD, routes }
}
