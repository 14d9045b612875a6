import type { Api } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Accounts } from '../accounts/index.js'
import { defineDelivery } from './delivery.js'
import { OrderDesk } from './desk.js'
import { OrderJobs } from './jobs.js'
import { ordersApi } from './routes.js'

export function createOrders(
  platform: Platform,
  accounts: Pick<Accounts, 'grantsOf' | 'storeOf'>,
): { apis: Api[] } {
  const jobs = new OrderJobs(platform, accounts, defineDelivery(platform, accounts))
  return { apis: [ordersApi(platform, new OrderDesk(platform, accounts, jobs))] }
}
