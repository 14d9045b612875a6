import { sql } from 'drizzle-orm'
import { collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import { unavailable } from '../errors.js'
import { type Api, type AppOptions, openApiDocument, route, STANDARD } from '../platform/http/index.js'
import type { Platform } from '../platform/index.js'
import { apiDocsRoutes } from './api-docs.js'
import { VERSION } from './version.js'

export interface Operations {
  api: Api
  observe: AppOptions['observe']
}

/** The routes about the server itself: health, metrics and the description of all the others. */
export function createOperations(
  platform: Platform,
  apis: readonly Api[],
  isDraining: () => boolean,
): Operations {
  const { registry, requests } = createMetrics(platform)
  const routes = [
    route({
      method: 'GET',
      path: '/healthz',
      summary: 'Whether the process lives',
      access: 'unmetered',
      handle: () => ({ status: 'ok' }),
    }),
    route({
      method: 'GET',
      path: '/readyz',
      summary: 'Whether the process can serve',
      access: 'unmetered',
      async handle() {
        if (isDraining()) throw unavailable('The server is shutting down.')
        await platform.database.db.execute(sql`select 1`)
        return { status: 'ok' }
      },
    }),
    route({
      method: 'GET',
      path: '/metrics',
      summary: 'Prometheus metrics of this process',
      access: 'admin',
      produces: ['text/plain'],
      handle: async () =>
        new Response(await registry.metrics(), { headers: { 'content-type': registry.contentType } }),
    }),
    route({
      method: 'GET',
      path: '/openapi.json',
      summary: 'This document',
      access: 'unmetered',
      produces: ['application/vnd.oai.openapi+json;version=3.0'],
      handle: ({ root }) => ({ ...document, servers: [{ url: root }] }),
    }),
    ...apiDocsRoutes,
  ]
  const api: Api = { name: 'Operations', prefixes: [''], dialect: STANDARD, routes }
  const document = openApiDocument([...apis, api], VERSION)
  return { api, observe: ({ seconds, ...labels }) => requests.observe(labels, seconds) }
}

function createMetrics({ queue, threads }: Platform) {
  const registry = new Registry()
  const registers = [registry]
  collectDefaultMetrics({ register: registry })
  new Gauge({
    name: 'swath_jobs',
    help: 'Background jobs waiting or running in the whole deployment',
    labelNames: ['kind'],
    registers,
    async collect() {
      this.reset()
      for (const { name, jobs } of await queue.depths().catch(() => [])) this.set({ kind: name }, jobs)
    },
  })
  new Gauge({
    name: 'swath_renders',
    help: 'Tasks on the render threads, and requests waiting for one',
    labelNames: ['state'],
    registers,
    collect() {
      for (const [state, count] of Object.entries(threads.load)) this.set({ state }, count)
    },
  })
  const requests = new Histogram({
    name: 'swath_http_request_duration_seconds',
    help: 'Time to answer a request',
    labelNames: ['method', 'route', 'status'],
    buckets: [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60],
    registers,
  })
  return { registry, requests }
}
