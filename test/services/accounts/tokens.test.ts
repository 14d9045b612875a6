import { describe, expect, test } from 'vitest'
import { client, logIn, requestToken } from '../../support/client.js'
import { sharedServer } from '../../support/server.js'

const server = await sharedServer()
const form = (fields) => new URLSearchParams({ grant_type: 'client_credentials', ...fields })

describe('the token routes', () => {
  test.each([
    '/oauth/token',
    '/auth/realms/main/protocol/openid-connect/token',
    '/auth/realms/CDSE/protocol/openid-connect/token',
  ])('%s gives a token whose payload is standard base64', async (path) => {
    const { clientId, clientSecret, accountId } = await server.account()
    const { body } = await server.anonymous.post(
      path,
      form({ client_id: clientId, client_secret: clientSecret }),
    )
    expect(body).toMatchObject({ token_type: 'Bearer', expires_in: 3600 })
    const payload = body.access_token.split('.')[1]
    expect(payload).not.toMatch(/[-_]/)
    expect(JSON.parse(atob(payload))).toMatchObject({ azp: clientId, sub: accountId })
  })

  test('accept the client as Basic credentials too', async () => {
    const { clientId, clientSecret } = await server.account()
    const authorization = `Basic ${btoa(`${clientId}:${clientSecret}`)}`
    expect((await server.anonymous.post('/oauth/token', form(), { authorization })).status).toBe(200)
  })

  test('return errors in the flat format of RFC 6749', async () => {
    const wrong = await requestToken(server.url, { clientId: 'nobody', clientSecret: 'x' })
    expect([wrong.status, wrong.body.error]).toEqual([401, 'invalid_client'])
    const password = await server.anonymous.post('/oauth/token', form({ grant_type: 'password' }))
    expect([password.status, password.body.error]).toEqual([400, 'unsupported_grant_type'])
  })

  test('throttle a client after ten failures, and no other', async () => {
    const [victim, bystander] = [await server.account(), await server.account()]
    const guess = () => requestToken(server.url, { ...victim, clientSecret: 'guess' })
    const statuses = (await Promise.all(Array.from({ length: 14 }, guess))).map(({ status }) => status)
    expect(statuses.filter((status) => status === 401)).toHaveLength(10)
    expect((await requestToken(server.url, victim)).status).toBe(429)
    expect((await requestToken(server.url, bystander)).status).toBe(200)
  })
})

describe('credentials', () => {
  test('a token with a changed payload is rejected', async () => {
    const account = await server.account()
    const [header, , signature] = account.authorization.split('.')
    const forged = [header, server.admin.authorization.split('.')[1], signature].join('.')
    expect((await client(server.url, forged).get('/api/v1/account')).status).toBe(401)
  })

  test('rotating a client invalidates its secret and its tokens', async () => {
    const account = await server.account()
    const path = `/api/v1/accounts/${account.accountId}/credentials/${account.clientId}/rotate`
    const rotated = await server.admin.post(path)
    expect((await account.get('/api/v1/account')).status).toBe(401)
    expect((await requestToken(server.url, account)).status).toBe(401)
    expect((await (await logIn(server.url, rotated.body)).get('/api/v1/account')).status).toBe(200)
  })

  test('an API key works in all three header formats until it is revoked', async () => {
    const { accountId } = await server.account()
    const path = `/api/v1/accounts/${accountId}/credentials`
    const { keyId, apiKey } = (await server.admin.post(path, { kind: 'key' })).body
    for (const authorization of [`Bearer ${apiKey}`, `api-key ${apiKey}`, `Basic ${btoa(`${apiKey}:`)}`]) {
      const { body, text } = await client(server.url, authorization).get('/api/v1/account')
      expect(body.accountId).toBe(accountId)
      expect(text).not.toContain(apiKey)
    }
    await server.admin.delete(`${path}/${keyId}`)
    expect((await client(server.url, `api-key ${apiKey}`).get('/api/v1/account')).status).toBe(401)
  })
})
