import { Command, InvalidArgumentError } from 'commander'
import type { Policy } from '../../services/accounts/index.js'
import { numberFrom, repeatable } from '../config/environment.js'
import { Client, type ClientFlags, withClientFlags } from './client.js'

interface Flags extends ClientFlags {
  json?: boolean
  write?: boolean
  requestsPerMinute?: number
  unitsPerMinute?: number
  limit: Policy[]
  grant: string[]
  grantWrite: string[]
  none?: boolean
}

interface Account {
  accountId: string
  name: string
  limits: Policy[]
  buckets: { bucket: string; write: boolean }[]
  credentials: { id: string; kind: string }[]
}

const PERIODS = { second: 1, minute: 60, hour: 3600, day: 86_400, month: 30 * 86_400, total: null }

const pathOf = (...segments: string[]) => ['/api/v1/accounts', ...segments.map(encodeURIComponent)].join('/')

export function accountsCommand(): Command {
  const accounts = new Command('accounts').description('Manage the accounts of a running server.')

  /** Adds a subcommand that prints the result of its action. */
  function define(
    usage: string,
    summary: string,
    act: (client: Client, flags: Flags, ...args: string[]) => Promise<unknown>,
  ) {
    return withClientFlags(accounts.command(usage).description(summary))
      .option('--json', 'print JSON')
      .action(async function (this: Command) {
        const flags = this.opts<Flags>()
        const result = await act(new Client(flags), flags, ...this.args)
        console.log(flags.json ? JSON.stringify(result, null, 2) : render(result))
      })
  }

  const show = (client: Client, name: string) => client.json<Account>('GET', pathOf(name))

  /** Changes a part of an account, and returns the account. */
  async function edit(client: Client, method: string, path: [name: string, ...string[]], body?: object) {
    await client.json(method, pathOf(...path), body)
    return show(client, path[0])
  }
  const list = async (client: Client, path: string) =>
    (await client.json<{ data: unknown[] }>('GET', path)).data

  withLimitFlags(
    define('add <name>', 'Create an account and print its client credentials.', (client, flags, name) => {
      const grants = (buckets: string[], write: boolean) => buckets.map((bucket) => ({ bucket, write }))
      const buckets = [...grants(flags.grant, false), ...grants(flags.grantWrite, true)]
      return client.json('POST', pathOf(), { name, limits: policiesOf(flags), buckets })
    }),
  )
    .option('--grant <bucket>', 'a bucket that it may read; repeatable', repeatable, [])
    .option('--grant-write <bucket>', 'a bucket that it may read and write; repeatable', repeatable, [])

  define('list', 'List the accounts.', (client) => list(client, pathOf()))

  withLimitFlags(
    define('limits <name>', "Replace an account's rate limits, or show them.", (client, flags, name) => {
      const policies = policiesOf(flags)
      return policies.length > 0 || flags.none
        ? edit(client, 'PUT', [name, 'limits'], policies)
        : show(client, name)
    }),
  ).option('--none', 'remove all limits')

  define('grant <name> <bucket>', 'Let an account read a bucket.', (client, { write }, name, bucket) =>
    edit(client, 'PUT', [name, 'buckets', bucket], { write }),
  ).option('--write', 'also allow writing')

  define('withdraw <name> <bucket>', "Remove an account's access to a bucket.", (client, _, name, bucket) =>
    edit(client, 'DELETE', [name, 'buckets', bucket]),
  )

  for (const [kind, what] of Object.entries({ client: 'an OAuth client', key: 'an API key' })) {
    define(`add-${kind} <name>`, `Add ${what} to an account.`, (client, _, name) =>
      client.json('POST', pathOf(name, 'credentials'), { kind }),
    )
  }

  define(
    'rotate <name> [credential]',
    "Replace the secret of a credential (by default, the account's first).",
    async (client, _, name, id) => {
      const credential = id ?? (await show(client, name)).credentials[0]?.id
      if (!credential) throw new Error(`The account "${name}" has no credentials. Add one with add-client.`)
      return client.json('POST', pathOf(name, 'credentials', credential, 'rotate'))
    },
  )

  define(
    'revoke <name> [credential]',
    'Revoke one credential of an account, or all of them.',
    (client, _, name, ...id) => edit(client, 'DELETE', [name, 'credentials', ...id]),
  )

  define('usage <name>', "Show an account's requests and processing units by day.", (client, _, name) =>
    list(client, pathOf(name, 'usage')),
  )

  return accounts
}

function withLimitFlags(command: Command): Command {
  return command
    .option('--requests-per-minute <n>', 'limit requests', numberFrom(0, 1e15))
    .option('--units-per-minute <n>', 'limit processing units', numberFrom(0, 1e15, { whole: false }))
    .option(
      '--limit <policy>',
      'any other limit, such as 30000units/month or 500requests/total; repeatable',
      parsePolicy,
      [],
    )
}

function parsePolicy(text: string, previous: Policy[]): Policy[] {
  const [, capacity, measure, period = ''] = /^(\d+(?:\.\d+)?) ?(requests|units)\/(\w+)$/.exec(text) ?? []
  if (!Object.hasOwn(PERIODS, period)) {
    throw new InvalidArgumentError(
      `Expected a number, then requests or units, then /${Object.keys(PERIODS).join(', /')}.`,
    )
  }
  const periodSeconds = PERIODS[period as keyof typeof PERIODS]
  return [...previous, { measure: measure as Policy['measure'], capacity: Number(capacity), periodSeconds }]
}

function policiesOf({ requestsPerMinute, unitsPerMinute, limit }: Flags): Policy[] {
  const perMinute = (measure: Policy['measure'], capacity: number | undefined) =>
    capacity === undefined ? [] : [{ measure, capacity, periodSeconds: PERIODS.minute }]
  return [...perMinute('requests', requestsPerMinute), ...perMinute('units', unitsPerMinute), ...limit]
}

function render(result: unknown): string {
  if (Array.isArray(result)) return result.map(render).join('\n\n')
  const fields = Object.entries(isAccount(result) ? summarise(result) : (result as object))
  return fields.map(([name, value]) => `${name.padEnd(14)}${value}`).join('\n')
}

const isAccount = (result: unknown): result is Account => Object.hasOwn(result as object, 'credentials')

function summarise({ name, accountId, limits, buckets, credentials }: Account) {
  const periodOf = (seconds: number | null) =>
    Object.entries(PERIODS).find(([, length]) => length === seconds)?.[0] ?? `${seconds}s`
  const list = (entries: string[]) => entries.join(', ') || 'none'
  return {
    name,
    accountId,
    limits: list(limits.map((limit) => `${limit.capacity}${limit.measure}/${periodOf(limit.periodSeconds)}`)),
    buckets: list(buckets.map(({ bucket, write }) => `${bucket} (${write ? 'read-write' : 'read-only'})`)),
    credentials: list(credentials.map(({ id, kind }) => `${id} (${kind})`)),
  }
}
