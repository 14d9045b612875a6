import { type Api, route, SENTINEL_HUB } from '../../platform/http/index.js'
import { JSON_OR_FORM, jsonOrForm } from '../process/index.js'
import type { Calculator } from './calculator.js'
import { StatisticalRequestSchema } from './schemas.js'

export function statisticsApi(calculator: Calculator): Api {
  return {
    name: 'Statistical',
    prefixes: ['/api/v1/statistics', '/statistics/v1'],
    dialect: SENTINEL_HUB,
    routes: [
      route({
        method: 'POST',
        path: '',
        summary: "Summarise an evalscript's outputs over an area, for each interval of time",
        access: 'account',
        body: StatisticalRequestSchema,
        consumes: JSON_OR_FORM,
        decode: jsonOrForm((request, evalscript) => ({
          ...request,
          aggregation: { ...Object(request.aggregation), evalscript },
        })),
        async handle({ caller, body, signal, spend }) {
          return calculator.calculate(await calculator.prepare(caller, body), { signal, spend })
        },
      }),
    ],
  }
}
