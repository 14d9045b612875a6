import { type Api, route, sentinelHubApi } from '../../platform/http/index.js'
import { JSON_OR_FORM, jsonOrForm } from '../process/index.js'
import { StatisticalRequestSchema } from './schemas.js'
import type { StatisticsService } from './statistics-service.js'

export function statisticsApi(statisticsService: StatisticsService): Api {
  const calculate = route('POST', '', {
    summary: "Summarise an evalscript's outputs over an area, for each interval of time",
    access: 'account',
    body: StatisticalRequestSchema,
    consumes: JSON_OR_FORM,
    decode: jsonOrForm((request, evalscript) => ({
      ...request,
      aggregation: { ...Object(request.aggregation), evalscript },
    })),
    async handle({ caller, body, signal, spend }) {
      return statisticsService.calculate(await statisticsService.prepare(caller, body), { signal, spend })
    },
  })
  return sentinelHubApi('Statistical', ['/api/v1/statistics', '/statistics/v1'], [calculate])
}
