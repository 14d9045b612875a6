import { type Api, sentinelHubApi } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import { lockRow } from '../../platform/jobs/index.js'
import type { Ingest } from '../ingest/index.js'
import { deliveryRoutes } from './api/deliveries.js'
import { purchaseRoutes } from './api/purchases.js'
import { quotaRoutes } from './api/quotas.js'
import { searchRoutes } from './api/search.js'
import { type Context, productSourceOf } from './context.js'
import { Archiver } from './delivery/archives.js'
import { DeliveryJob } from './delivery/delivery-job.js'
import { Providers } from './providers/registry.js'
import { PurchaseService } from './purchases/purchase-service.js'
import { quotaBilling } from './purchases/quotas.js'
import { SubscriptionPoller } from './purchases/subscription-poller.js'
import type { ProviderSettings } from './settings.js'
import { purchases } from './tables.js'

export { ProviderSettings } from './settings.js'

export function createDataImport(
  platform: Platform,
  { accounts, ingest }: { accounts: Context['accounts']; ingest: Pick<Ingest, 'tiles'> },
  settings: ProviderSettings,
): { apis: Api[] } {
  const providers = new Providers(settings, platform.storage)
  const context: Context = {
    ...platform,
    db: platform.database.db,
    accounts,
    tiles: ingest.tiles,
    providers,
    settings,
    purchaseJobs: platform.jobs.define({
      lock: lockRow(purchases),
      billing: (purchase) => quotaBilling(purchase, () => productSourceOf(context, purchase)),
    }),
  }
  const deliveryJob = new DeliveryJob(context)
  const service = new PurchaseService(context, deliveryJob, new SubscriptionPoller(context, deliveryJob))
  const archiver = new Archiver(context)
  const routes = [
    ...searchRoutes(context),
    ...(['order', 'subscription'] as const).flatMap((kind) => [
      ...purchaseRoutes(context, service, kind),
      ...deliveryRoutes(context, archiver, kind),
    ]),
    ...quotaRoutes(context),
  ]
  return { apis: [sentinelHubApi('Data import', ['/api/v1/dataimport'], routes)] }
}
