import { z } from 'zod'
import type { Api, Route } from './route.js'

export const OPENAPI_TYPE = 'application/vnd.oai.openapi+json;version=3.0'

type Json = Record<string, unknown>

/** Describes routes from the same schemas that validate them. */
export function openApiDocument(apis: readonly Api[], version: string): Json {
  const paths: Record<string, Json> = {}
  const schemas: Json = {}
  for (const api of apis) {
    for (const route of api.routes) {
      const path = `${api.prefixes[0]}${route.path}`.replace('+}', '}').replace(/(.)\/$/, '$1') || '/'
      paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(api, route, path, schemas) }
    }
  }
  const oauth = { type: 'oauth2', flows: { clientCredentials: { tokenUrl: 'oauth/token', scopes: {} } } }
  const tags = new Map(apis.map(({ name, prefixes }) => [name, { name, description: aliasNote(prefixes) }]))
  return {
    openapi: '3.0.3',
    info: { title: 'Swath', version },
    tags: [...tags.values()],
    paths,
    components: { schemas, securitySchemes: { oauth, bearer: { type: 'http', scheme: 'bearer' } } },
  }
}

const aliasNote = ([, ...aliases]: readonly string[]): string | undefined =>
  aliases.length > 0 ? `Also served under ${aliases.join(', ')}.` : undefined

function operation(api: Api, route: Route, path: string, components: Json): Json {
  const operationId = `${route.method.toLowerCase()}${path.replace(/\W+/g, '_')}`.replace(/_$/, '')
  const query = route.query && jsonSchema(route.query, `${operationId}_query`, components)
  const body = route.body && jsonSchema(route.body, operationId, components)
  const status = route.status ?? 200
  const content = (types: readonly string[] = ['application/json'], schema: unknown = {}) =>
    Object.fromEntries(types.map((type) => [type, { schema }]))
  const credentials = [{ oauth: [] }, { bearer: [] }]
  const security = { unmetered: [], anyone: [{}, ...credentials], account: credentials, admin: credentials }
  return {
    operationId,
    tags: [api.name],
    summary: route.summary,
    security: security[route.access],
    parameters: [
      ...[...path.matchAll(/{(\w+)}/g)].map(([, name]) => ({
        name,
        in: 'path',
        required: true,
        schema: { type: 'string' },
      })),
      ...Object.entries(query?.properties ?? {}).map(([name, schema]) => ({
        name,
        in: 'query',
        required: query?.required?.includes(name) ?? false,
        ...inQuery(schema as z.core.JSONSchema.BaseSchema),
      })),
    ],
    requestBody: body && { required: true, content: content(route.consumes, body) },
    responses: {
      [status]: { description: 'Success', content: status === 204 ? undefined : content(route.produces) },
      default: { description: 'An error that names its cause', content: content() },
    },
  }
}

/** In a query string, a list of simple values is joined by commas. More complex values are described as strings. */
function inQuery({ description, ...schema }: z.core.JSONSchema.BaseSchema): Json {
  const isPlain = (part: unknown) => /^(string|number|integer|boolean)$/.test(String((part as Json)?.type))
  if (isPlain(schema.items)) return { description, schema, explode: false }
  return { description, schema: isPlain(schema) ? schema : { type: 'string' } }
}

/** Zod puts recursive definitions inside the schema, but OpenAPI requires them in the document's components. */
function jsonSchema(schema: z.ZodType, name: string, components: Json): z.core.JSONSchema.BaseSchema {
  const text = JSON.stringify(
    z.toJSONSchema(schema, { target: 'openapi-3.0', io: 'input', unrepresentable: 'any' }),
  )
  const { definitions = {}, ...json } = JSON.parse(
    text.replace(/"\$ref":"#(?:\/definitions\/)?/g, `"$ref":"#/components/schemas/${name}`),
  )
  if (text.includes('"$ref":"#"')) components[name] = json
  for (const [part, definition] of Object.entries(definitions)) components[name + part] = definition
  return json
}
