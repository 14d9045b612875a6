import { expect, test } from 'vitest'
import { sharedServer } from '../support/server.js'

const { anonymous } = await sharedServer()

test('the page loads resources only from the server, and all of them exist', async () => {
  const page = await anonymous.get('/')
  const policy = page.headers.get('content-security-policy')
  expect(policy).toContain("default-src 'none'; script-src 'self';")
  expect(policy).not.toMatch(/unsafe|http|\*/)

  const files = [...page.text.matchAll(/"(console\/[^"]+)"/g)].map(([, path]) => `/${path}`)
  expect(files).toHaveLength(2)
  for (const path of files) {
    const { status, headers } = await anonymous.get(path)
    expect([status, headers.get('content-encoding')]).toEqual([200, 'gzip'])
    expect((await anonymous.get(path, { 'if-none-match': headers.get('etag') })).status).toBe(304)
  }
})

test.each(['nothing.js', '..%2Fcli%2Fmain.js'])('the console has no file %s', async (name) => {
  expect((await anonymous.get(`/console/${name}`)).status).toBe(404)
})

test.each(['', 'guess'])('the login code %j is rejected', async (code) => {
  expect((await anonymous.post('/console/login', { code })).status).toBe(401)
})
