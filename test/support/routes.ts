import { ok } from './stac.js'

/** These routes return no account's data. */
const IMPERSONAL = /^\/(oauth\/token|healthz|readyz|openapi\.json|docs.*|console.*|)$/

/** For each route that the server describes, a request that addresses the resources in `families`. */
export async function routeRequests(server, families) {
  const { paths } = ok(await server.anonymous.get('/openapi.json'))
  return Object.entries(paths)
    .filter(([template]) => !IMPERSONAL.test(template))
    .flatMap(([template, operations]) => {
      const family = families.find(({ under }) => under.test(template)) ?? {}
      return Object.entries(operations).map(([method, operation]) =>
        buildRequest(method.toUpperCase(), template, operation, family),
      )
    })
}

function buildRequest(method, template, { security, requestBody }, family) {
  const matches = (key) => key.startsWith(`${method} `) && template.endsWith(key.slice(method.length + 1))
  const entry = (table = {}) => Object.entries(table).find(([key]) => matches(key))?.[1]
  const params = { ...family.params, ...entry(family.paramsAt) }
  const query = entry(family.queries)
  return {
    name: `${method} ${template}`,
    method,
    path: template.replace(/{(\w+)}/g, (field, name) => params[name] ?? field) + (query ? `?${query}` : ''),
    body: entry(family.bodies) ?? (requestBody && {}),
    /** Whether it names something of the owner's in its path. */
    addressed: template.includes('{') && !family.shared?.some(matches),
    shared: family.shared?.some(matches),
    hasBody: entry(family.bodies) !== undefined,
    open: security.length === 0 || security.some((scheme) => Object.keys(scheme).length === 0),
    forAdmin: family.forAdmin,
    /** Whether a grant on the bucket is all that it needs. */
    byGrant: family.byGrant,
    report: entry(family.reporting),
  }
}
