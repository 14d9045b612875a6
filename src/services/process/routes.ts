import { chargeFor } from '../../engine/render/cost.js'
import { type Api, type Caller, route, SENTINEL_HUB } from '../../platform/http/index.js'
import { JSON_OR_FORM, jsonOrForm } from './form.js'
import { frameOf } from './frame.js'
import { filesOf, MEDIA_TYPES, negotiate } from './negotiate.js'
import type { Renderer } from './renderer.js'
import { replyOf } from './reply.js'
import { type ProcessRequest, ProcessRequestSchema } from './schemas.js'

const PROCESS_REQUEST = {
  method: 'POST',
  access: 'account',
  body: ProcessRequestSchema,
  consumes: JSON_OR_FORM,
  decode: jsonOrForm((request, evalscript) => ({ ...request, evalscript })),
} as const

export function processApi(renderer: Renderer): Api {
  const prepare = (caller: Caller, { input, output, evalscript }: ProcessRequest) =>
    renderer.prepare(caller, { ...frameOf(input.bounds, output), data: input.data, evalscript })

  return {
    name: 'Process',
    prefixes: ['/api/v1/process', '/process/v1'],
    dialect: SENTINEL_HUB,
    routes: [
      route({
        ...PROCESS_REQUEST,
        path: '',
        summary: 'Run an evalscript over an area',
        produces: MEDIA_TYPES,
        async handle({ caller, body, header, signal, spend }) {
          const { files, bundle } = negotiate(body.output?.responses, header('accept'))
          const options = { signal, spend: (units: number) => spend(chargeFor(units)) }
          return replyOf(await renderer.render(await prepare(caller, body), files, options), bundle)
        },
      }),
      route({
        ...PROCESS_REQUEST,
        path: '/explain',
        summary: 'Say what a request would read and cost, without reading pixels',
        async handle({ caller, body, signal }) {
          const files = filesOf(body.output?.responses)
          const job = await prepare(caller, body)
          const { units, scenes, ...plan } = await renderer.explain(job, files, { signal })
          return {
            processingUnits: chargeFor(units),
            sceneCount: scenes.found,
            grid: job.grid,
            ...plan,
          }
        },
      }),
    ],
  }
}
