import type { Api } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Accounts } from '../accounts/index.js'
import { OrderService } from './api/order-service.js'
import { ordersApi } from './api/routes.js'
import { OrderJobs } from './jobs.js'

export function createOrders(
  platform: Platform,
  accounts: Pick<Accounts, 'loadGrants' | 'loadStore'>,
): { apis: Api[] } {
  const jobs = new OrderJobs(platform, accounts)
  return { apis: [ordersApi(platform, new OrderService(platform, accounts, jobs))] }
}
