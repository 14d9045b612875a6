import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import { z } from 'zod'
import { notFound, unauthorized } from '../../errors.js'
import { type Api, route, STANDARD } from '../../platform/http/index.js'
import { hashSecret, randomSecret, sameSecret } from '../../platform/keyring.js'
import type { Accounts } from '../../services/accounts/index.js'
import type { Config } from '../config/config.js'

/** How long an unused login code is valid. */
const CODE_MS = 12 * 3_600_000

const TYPES = new Map([
  ['app.js', 'text/javascript'],
  ['app.css', 'text/css'],
  ['world.json', 'application/json'],
  ['examples.json', 'application/json'],
  ['licences.txt', 'text/plain'],
])

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><path fill="#3ecf9a" d="M9 2h6L9 22H3zM17 2h4l-6 20h-4z"/></svg>`

// Its URLs are relative, so that it works under any prefix.
const page = (settings: object) => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="settings" content="${encodeURIComponent(JSON.stringify(settings))}">
<title>Swath</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<link rel="stylesheet" href="console/app.css">
<script type="module" src="console/app.js"></script>
<noscript>The console needs JavaScript. The STAC API is at <a href="stac">/stac</a>.</noscript>
</html>`

/** The nonce allows the styles that the editor generates. */
const policy = (nonce: string, basemap: string | undefined) =>
  [
    "default-src 'none'",
    "script-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
    `img-src 'self' data: blob: ${basemap ? new URL(basemap).origin : ''}`.trim(),
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ].join('; ')

async function load(name: string) {
  const plain = await readFile(new URL(`../../console/${name}`, import.meta.url))
  return {
    plain,
    zipped: await promisify(gzip)(plain),
    etag: `W/"${hashSecret(plain.toString()).slice(0, 20)}"`,
  }
}

/** `loginCode` logs in the administrator once. It exists only if other machines cannot reach the server. */
export function createConsole({ flags, secrets, local }: Config, { login }: Pick<Accounts, 'login'>) {
  const files = new Map<string, ReturnType<typeof load>>()
  const newCode = () => ({ secret: randomSecret(), expires: Date.now() + CODE_MS })
  let code = local ? newCode() : undefined

  const routes = [
    route('GET', '/', {
      summary: 'The console',
      access: 'unmetered',
      produces: ['text/html'],
      handle() {
        const nonce = randomBytes(16).toString('hex')
        const headers = {
          'content-type': 'text/html; charset=utf-8',
          'content-security-policy': policy(nonce, flags.basemap),
          'cache-control': 'no-store',
        }
        return new Response(page({ nonce, basemap: flags.basemap, credit: flags.basemapCredit }), { headers })
      },
    }),
    route('GET', '/console/{file}', {
      summary: "The console's scripts, styles and outline map",
      access: 'unmetered',
      produces: [...new Set(TYPES.values())],
      async handle({ params: { file }, header }) {
        if (!TYPES.has(file)) throw notFound(`The console has no file "${file}".`)
        const loading = files.get(file) ?? load(file)
        files.set(file, loading)
        const { plain, zipped, etag } = await loading
        const type = `${TYPES.get(file)}; charset=utf-8`
        const headers = { etag, 'cache-control': 'no-cache', vary: 'accept-encoding', 'content-type': type }
        if (header('if-none-match') === etag) return new Response(null, { status: 304, headers })
        if (!header('accept-encoding')?.includes('gzip')) return new Response(plain, { headers })
        return new Response(zipped, { headers: { ...headers, 'content-encoding': 'gzip' } })
      },
    }),
    route('POST', '/console/login', {
      summary: 'Exchange a one-time login code for a token, and for the code that renews it',
      access: 'unmetered',
      body: z.object({ code: z.string() }),
      maxBodyBytes: 1024,
      async handle({ body, address }) {
        if (!code || code.expires < Date.now() || !sameSecret(body.code, code.secret)) {
          throw unauthorized('This login link has been used or has expired. Log in with client credentials.')
        }
        code = newCode()
        const next = code.secret
        const issued = await login.issueToken(secrets, address)
        const response = { access_token: issued?.token, expires_in: issued?.seconds, code: next }
        return Response.json(response, { headers: { 'cache-control': 'no-store' } })
      },
    }),
  ]
  const api: Api = { name: 'Console', prefixes: [''], errorFormat: STANDARD, routes }
  return { api, loginCode: code?.secret }
}
