import { SwathError } from '../../../errors.js'
import { type Api, type Route, route, STANDARD } from '../../../platform/http/index.js'
import type { Context } from '../context.js'
import { openInstance } from '../layers/instances.js'
import { serviceUrls } from '../links.js'
import { MAP_IMAGE_TYPES } from '../render/map-image.js'
import { fieldsOf, ViewSchema } from '../render/parameters.js'
import { ogcError, wmsException, wmtsException } from './exceptions.js'
import type { OgcRequest } from './request.js'
import { isLegacy, WMS_OPERATIONS } from './wms.js'
import { WMTS_OPERATIONS } from './wmts.js'

interface Protocol {
  name: 'wms' | 'wmts'
  summary: string
  operations: Record<string, (context: Context, request: OgcRequest) => Promise<Response>>
  exception(error: SwathError, fields: OgcRequest['fields']): Response
}

const PROTOCOLS: Protocol[] = [
  {
    name: 'wms',
    summary: 'WMS 1.1.1 and 1.3.0',
    operations: WMS_OPERATIONS,
    exception: (error, fields) => wmsException(error, isLegacy(fields)),
  },
  { name: 'wmts', summary: 'WMTS 1.0.0', operations: WMTS_OPERATIONS, exception: wmtsException },
]

function operationOf({ operations }: Protocol, asked = 'GetCapabilities') {
  const found = Object.entries(operations).find(([name]) => name.toLowerCase() === asked.toLowerCase())
  if (found) return found[1]
  const message = `There is no request "${asked}". Available: ${Object.keys(operations).join(', ')}.`
  throw ogcError('OperationNotSupported', 'request', message)
}

function routeOf(context: Context, protocol: Protocol): Route {
  return route('GET', `/${protocol.name}/{instance}`, {
    summary: `${protocol.summary}: ${Object.keys(protocol.operations).join(', ')}`,
    access: 'anyone',
    produces: ['text/xml', ...MAP_IMAGE_TYPES],
    async handle(call) {
      const fields = fieldsOf(call.search)
      const kept = new URLSearchParams(
        Object.entries(fields).filter(([name]) => Object.hasOwn(ViewSchema.shape, name)),
      )
      const url = `${serviceUrls(call.root, call.params.instance)[protocol.name]}?${kept.size > 0 ? `${kept}&` : ''}`
      try {
        const instance = await openInstance(context, call, call.params.instance)
        return await operationOf(protocol, fields.request)(context, { call, instance, fields, url })
      } catch (error) {
        // Overload and internal errors go to the standard handler, which adds Retry-After and logs them.
        if (!(error instanceof SwathError) || error.status >= 429) throw error
        return protocol.exception(error, fields)
      }
    },
  })
}

export function ogcApi(context: Context): Api {
  const routes = PROTOCOLS.map((protocol) => routeOf(context, protocol))
  return { name: 'WMS and WMTS', prefixes: ['/ogc'], errorFormat: STANDARD, routes }
}
