import { setTimeout as sleep } from 'node:timers/promises'
import { needsConversion } from '../../../engine/formats/registry.js'
import { badRequest } from '../../../errors.js'
import { type Api, route, STANDARD } from '../../../platform/http/index.js'
import { bucketHref } from '../../../platform/storage/index.js'
import type { Accounts } from '../../accounts/index.js'
import type { Convert } from '../../catalog/index.js'

/** Shorter than the timeouts of common proxies. */
const WAIT_MS = 20_000

/** Lets `swath import`, which scans on the client, have files converted. */
export function conversionsApi(convert: Convert, loadStore: Accounts['loadStore']): Api {
  const routes = [
    route('POST', '/{bucket}/{key+}', {
      summary: 'Convert a GRIB or HDF4 file to GeoTIFFs, once. Repeat the request while it returns 202',
      async handle({ caller, params }) {
        const href = bucketHref(params.bucket, params.key)
        const store = await loadStore(caller.accountId)
        store.check(href)
        if (!needsConversion(href)) throw badRequest(`${href} does not have the name of a GRIB or HDF4 file.`)
        const conversion = await Promise.race([convert(href), sleep(WAIT_MS, undefined, { ref: false })])
        return conversion ?? new Response(null, { status: 202 })
      },
    }),
  ]
  return { name: 'Conversions', prefixes: ['/api/v1/conversions'], errorFormat: STANDARD, routes }
}
