import { badRequest } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Platform } from '../../platform/index.js'
import { type Accounts, homeOf } from '../accounts/index.js'
import type { Ingest } from '../ingest/index.js'
import type { Offer } from './providers/provider.js'
import type { Providers } from './providers/registry.js'
import type { ProviderSettings } from './settings.js'
import type { Delivery, Purchase } from './tables.js'

/** What the parts of data import share. */
export interface Context extends Pick<Platform, 'queue' | 'storage' | 'threads' | 'keyring' | 'log'> {
  db: Db
  accounts: Pick<Accounts, 'grantsOf' | 'storeOf' | 'directory'>
  tiles: Ingest['tiles']
  providers: Providers
  settings: ProviderSettings
}

/** Advances a row, unless the row has moved on to a later turn. */
export interface Turn {
  id: string
  turn: number
}

export function offerOf({ providers, keyring }: Context, { input, apiKey }: Purchase): Offer {
  if (input.provider !== 'PLANET' || !apiKey) return providers.offer(input)
  const planetApiKey = keyring.unseal<string>(apiKey)
  // Going on without it would spend the operator's money instead of the caller's.
  if (!planetApiKey) throw badRequest('The planetApiKey cannot be read, as the secret key has changed since.')
  return providers.offer({ ...input, planetApiKey })
}

/** Where a delivery's files are kept. */
export function placesOf({ accountId }: Purchase, { id }: Pick<Delivery, 'id'>) {
  const home = `${homeOf(accountId)}imports/${id}/`
  return {
    files: `${home}files/`,
    cogs: `${home}cogs/`,
    scratch: `${home}scratch/`,
    archive: `${home}${id}.zip`,
  }
}
