import { readFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { notFound } from '../../errors.js'
import { type Route, route } from '../../platform/http/index.js'

// Its URLs are relative, so that it works under any prefix.
const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Swath API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<main id="api"></main>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>`

// By default, Swagger UI would send the document's URL to an external validator.
const START = `SwaggerUIBundle({ url: 'openapi.json', dom_id: '#api', validatorUrl: null, deepLinking: true })`

const POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"

const packaged = (name: string) => readFile(createRequire(import.meta.url).resolve(`swagger-ui-dist/${name}`))

const FILES = new Map<string, { type: string; read(name: string): Promise<Buffer> | string }>([
  ['swagger-ui.css', { type: 'text/css', read: packaged }],
  ['swagger-ui-bundle.js', { type: 'text/javascript', read: packaged }],
  ['start.js', { type: 'text/javascript', read: () => START }],
])

/** A page that renders /openapi.json without loading anything from the internet. */
export const apiDocsRoutes: Route[] = [
  route('GET', '/docs', {
    summary: 'This OpenAPI document as an HTML page',
    access: 'unmetered',
    produces: ['text/html'],
    handle: () =>
      new Response(PAGE, { headers: { 'content-type': 'text/html', 'content-security-policy': POLICY } }),
  }),
  route('GET', '/docs/{file}', {
    summary: 'Scripts and styles of the API documentation page',
    access: 'unmetered',
    produces: ['text/javascript', 'text/css'],
    async handle({ params }) {
      const file = FILES.get(params.file)
      if (!file) throw notFound(`The page has no file "${params.file}".`)
      const headers = {
        'content-type': `${file.type}; charset=utf-8`,
        'cache-control': 'public, max-age=86400',
      }
      return new Response(await file.read(params.file), { headers })
    },
  }),
]
