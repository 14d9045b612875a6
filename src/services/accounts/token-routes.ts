import { z } from 'zod'
import { SwathError } from '../../errors.js'
import { type Api, type ErrorFormat, parseJson, route } from '../../platform/http/index.js'
import { basicPair, type Login } from './login.js'

const FORM = 'application/x-www-form-urlencoded'

/** RFC 6749 wants a flat error with a lower-case code. */
const OAUTH: ErrorFormat = {
  retryAfter: 'milliseconds',
  errorBody: ({ status, code, message }) => ({
    error: /^[a-z_]+$/.test(code) ? code : status < 429 ? 'invalid_request' : 'temporarily_unavailable',
    error_description: message,
  }),
}

const tokenRequest = z.object({
  grant_type: z.string().meta({ example: 'client_credentials' }),
  client_id: z.string().optional(),
  client_secret: z.string().optional(),
})

export function tokenApi(login: Login): Api {
  const token = route('POST', '/token', {
    summary: 'Exchange client credentials for an access token',
    access: 'unmetered',
    body: tokenRequest,
    consumes: [FORM],
    maxBodyBytes: 16_384,
    decode: (bytes, contentType) =>
      contentType.includes('json')
        ? parseJson(String(bytes))
        : Object.fromEntries(new URLSearchParams(String(bytes))),
    async handle({ body, header, address }) {
      if (body.grant_type !== 'client_credentials') {
        throw new SwathError(400, 'unsupported_grant_type', 'Only client_credentials is supported.')
      }
      const [user, password] = basicPair(/^basic (.*)/i.exec(header('authorization') ?? '')?.[1] ?? '')
      const client = { clientId: body.client_id ?? user, clientSecret: body.client_secret ?? password }
      const issued = await login.issueToken(client, address)
      if (!issued) throw new SwathError(401, 'invalid_client', 'The client id or secret is wrong.')
      const response = { access_token: issued.token, token_type: 'Bearer', expires_in: issued.seconds }
      return Response.json(response, { headers: { 'cache-control': 'no-store' } })
    },
  })
  const realms = ['main', 'CDSE'].map((realm) => `/auth/realms/${realm}/protocol/openid-connect`)
  return { name: 'Tokens', prefixes: ['/oauth', ...realms], errorFormat: OAUTH, routes: [token] }
}
