import type { Api, Gate } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Grants, S3Credentials, Store } from '../../platform/storage/index.js'
import { grantsOf } from './access.js'
import { accountsApi } from './account-routes.js'
import { Directory } from './directory.js'
import { RateLimits } from './limits.js'
import { Login, type LoginOptions } from './login.js'
import { Meter, type MeterOptions } from './meter.js'
import { tokenApi } from './token-routes.js'
import { UsageLedger } from './usage.js'

export { ADMIN, callerOf, hasId, homeOf, isUuid, ownedBy, owns } from './access.js'
export type { Policy } from './limits.js'
export type { ClientCredentials } from './login.js'
export { accountColumn } from './tables.js'

export interface Accounts {
  apis: Api[]
  gate: Gate
  directory: Directory
  login: Login
  meter: Meter
  /** Plain data, for a render thread to pass to `storage.for`. Not to be called inside a transaction. */
  grantsOf(accountId: string): Promise<Grants>
  /** Storage as an account may use it. Not to be called inside a transaction. */
  storeOf(accountId: string, credentials?: S3Credentials): Promise<Store>
  close(): Promise<void>
}

export async function createAccounts(
  { database: { db }, storage, keyring }: Pick<Platform, 'database' | 'storage' | 'keyring'>,
  options: LoginOptions & MeterOptions,
): Promise<Accounts> {
  const limits = new RateLimits(options.now)
  const ledger = new UsageLedger(db, options.now)
  const directory = new Directory(db, storage, limits)
  const login = new Login(db, keyring, options)
  const meter = new Meter(db, limits, ledger, options)
  await directory.ensureAdmin()
  return {
    apis: [tokenApi(login), accountsApi(directory, ledger)],
    gate: { authenticate: login.authenticate.bind(login), admit: meter.admit.bind(meter) },
    directory,
    login,
    meter,
    grantsOf: (accountId) => grantsOf(db, accountId),
    storeOf: async (accountId, credentials) => storage.for(await grantsOf(db, accountId), credentials),
    close: () => ledger.flush(),
  }
}
