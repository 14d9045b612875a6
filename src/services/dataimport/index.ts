import { type Api, SENTINEL_HUB } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Ingest } from '../ingest/index.js'
import type { Context } from './context.js'
import { Courier } from './courier.js'
import { Desk } from './desk.js'
import { Archiver } from './files.js'
import { Providers } from './providers/registry.js'
import { deliveryRoutes } from './routes/deliveries.js'
import { purchaseRoutes } from './routes/purchases.js'
import { quotaRoutes } from './routes/quotas.js'
import { searchRoutes } from './routes/search.js'
import type { ProviderSettings } from './settings.js'
import { Watcher } from './watcher.js'

export { ProviderSettings } from './settings.js'

export function createDataImport(
  platform: Platform,
  { accounts, ingest }: { accounts: Context['accounts']; ingest: Pick<Ingest, 'tiles'> },
  settings: ProviderSettings,
): { apis: Api[] } {
  const providers = new Providers(settings, platform.storage)
  const context = {
    ...platform,
    db: platform.database.db,
    accounts,
    tiles: ingest.tiles,
    providers,
    settings,
  }
  const courier = new Courier(context)
  const desk = new Desk(context, courier, new Watcher(context, courier))
  const archiver = new Archiver(context)
  const routes = [
    ...searchRoutes(context),
    ...(['order', 'subscription'] as const).flatMap((kind) => [
      ...purchaseRoutes(context, desk, kind),
      ...deliveryRoutes(context, archiver, kind),
    ]),
    ...quotaRoutes(context),
  ]
  return { apis: [{ name: 'Data import', prefixes: ['/api/v1/dataimport'], dialect: SENTINEL_HUB, routes }] }
}
