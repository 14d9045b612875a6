/**
 * A small HTTP client. A plain value is sent as JSON; text, bytes and forms are sent unchanged. Responses are `{
 * status, headers, bytes, text, body }`, where `body` is the parsed JSON.
 */
export function client(url, authorization) {
  async function send(method, path, content, headers = {}) {
    const json = Array.isArray(content) || content?.constructor === Object
    const response = await fetch(path.startsWith('http') ? path : url + path, {
      method,
      body: json ? JSON.stringify(content) : content,
      redirect: 'manual',
      headers: {
        ...((json || typeof content === 'string') && { 'content-type': 'application/json' }),
        ...(authorization && { authorization }),
        ...headers,
      },
    })
    const bytes = Buffer.from(await response.arrayBuffer())
    const isJson = bytes.length > 0 && /[/+]json(;|$)/.test(response.headers.get('content-type') ?? '')
    return {
      status: response.status,
      headers: response.headers,
      bytes,
      body: isJson ? JSON.parse(bytes) : undefined,
      get text() {
        return bytes.toString()
      },
    }
  }
  return {
    authorization,
    send,
    get: (path, headers) => send('GET', path, undefined, headers),
    delete: (path, headers) => send('DELETE', path, undefined, headers),
    post: (path, content, headers) => send('POST', path, content, headers),
    put: (path, content, headers) => send('PUT', path, content, headers),
    patch: (path, content, headers) => send('PATCH', path, content, headers),
  }
}

export const requestToken = (url, { clientId, clientSecret }) =>
  client(url).post(
    '/oauth/token',
    new URLSearchParams({
      grant_type: 'client_credentials',
      client_id: clientId,
      client_secret: clientSecret,
    }),
  )

export async function logIn(url, credentials) {
  const reply = await requestToken(url, credentials)
  if (reply.status !== 200) throw new Error(`Login failed: ${reply.text}`)
  return client(url, `Bearer ${reply.body.access_token}`)
}
