import { z } from 'zod'
import { type Api, route, STANDARD } from '../../platform/http/index.js'
import { type Directory, newAccountSchema, policiesSchema } from './directory.js'
import type { UsageLedger } from './usage.js'

const usageQuery = z.object({ from: z.iso.date().default('1970-01-01'), to: z.iso.date().optional() })

/** `{account}` is an account's id or its name. */
export function accountsApi(directory: Directory, ledger: UsageLedger): Api {
  const routes = [
    route({
      method: 'GET',
      path: '/account',
      summary: "The caller's account, with what is left of its limits",
      access: 'account',
      handle: async ({ caller }) => directory.describe(await directory.find(caller.accountId)),
    }),
    route({
      method: 'GET',
      path: '/account/usage',
      summary: "The caller's requests and processing units by day",
      access: 'account',
      query: usageQuery,
      handle: async ({ caller, query }) => ({
        data: await ledger.days(caller.accountId, query.from, query.to),
      }),
    }),
    route({
      method: 'POST',
      path: '/accounts',
      summary: 'Create an account with an OAuth client',
      access: 'admin',
      body: newAccountSchema,
      status: 201,
      handle: ({ body }) => directory.create(body),
    }),
    route({
      method: 'GET',
      path: '/accounts',
      summary: 'List accounts',
      access: 'admin',
      handle: async () => ({ data: await directory.list() }),
    }),
    route({
      method: 'GET',
      path: '/accounts/{account}',
      summary: 'An account, with its limits, grants and credentials',
      access: 'admin',
      handle: async ({ params }) => directory.describe(await directory.find(params.account)),
    }),
    route({
      method: 'GET',
      path: '/accounts/{account}/usage',
      summary: "An account's requests and processing units by day",
      access: 'admin',
      query: usageQuery,
      async handle({ params, query }) {
        const { id } = await directory.find(params.account)
        return { data: await ledger.days(id, query.from, query.to) }
      },
    }),
    route({
      method: 'PUT',
      path: '/accounts/{account}/limits',
      summary: "Replace an account's rate limits",
      access: 'admin',
      body: policiesSchema,
      status: 204,
      handle: async ({ params, body }) => directory.setLimits(await directory.find(params.account), body),
    }),
    route({
      method: 'PUT',
      path: '/accounts/{account}/buckets/{bucket}',
      summary: 'Grant a bucket',
      access: 'admin',
      body: z.strictObject({ write: z.boolean().default(false) }),
      status: 204,
      handle: async ({ params, body }) =>
        directory.grant(await directory.find(params.account), params.bucket, body.write),
    }),
    route({
      method: 'DELETE',
      path: '/accounts/{account}/buckets/{bucket}',
      summary: 'Withdraw a bucket',
      access: 'admin',
      status: 204,
      handle: async ({ params }) => directory.withdraw(await directory.find(params.account), params.bucket),
    }),
    route({
      method: 'POST',
      path: '/accounts/{account}/credentials',
      summary: 'Add an OAuth client or an API key',
      access: 'admin',
      body: z.strictObject({ kind: z.enum(['client', 'key']) }),
      status: 201,
      handle: async ({ params, body }) =>
        directory.addCredential(await directory.find(params.account), body.kind),
    }),
    route({
      method: 'DELETE',
      path: '/accounts/{account}/credentials',
      summary: "Revoke all of an account's credentials",
      access: 'admin',
      status: 204,
      handle: async ({ params }) => directory.revoke(await directory.find(params.account)),
    }),
    route({
      method: 'POST',
      path: '/accounts/{account}/credentials/{credential}/rotate',
      summary: 'Give a credential a new secret',
      access: 'admin',
      handle: async ({ params }) => directory.rotate(await directory.find(params.account), params.credential),
    }),
    route({
      method: 'DELETE',
      path: '/accounts/{account}/credentials/{credential}',
      summary: 'Revoke a credential',
      access: 'admin',
      status: 204,
      handle: async ({ params }) => directory.revoke(await directory.find(params.account), params.credential),
    }),
  ]
  return { name: 'Accounts', prefixes: ['/api/v1'], dialect: STANDARD, routes }
}
