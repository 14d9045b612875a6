import { badRequest, forbidden } from '../../errors.js'

const MAX_REDIRECTS = 5

/** An Authorization header, and the one origin that gets it. */
export interface Login {
  origin: string
  authorization: string
}

/** The only way out to an HTTP host that a caller named. Entries are `host`, `host:port` or `*.domain`. */
export class HostAllowList {
  readonly #entries: readonly string[]
  readonly #login: Login | undefined

  constructor(entries: readonly string[], login?: Login) {
    this.#login = login
    this.#entries = entries.map((entry) => entry.toLowerCase())
  }

  check(href: string): URL {
    const url = URL.canParse(href) ? new URL(href) : undefined
    if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
      throw badRequest(`${JSON.stringify(href)} is neither s3://BUCKET/path nor an HTTP URL.`)
    }
    const names = [url.hostname, `${url.hostname}:${url.port || (url.protocol === 'https:' ? 443 : 80)}`]
    const matches = (entry: string) =>
      names.some((name) => (entry.startsWith('*.') ? name.endsWith(entry.slice(1)) : name === entry))
    if (!this.#entries.some(matches)) {
      throw forbidden(
        `The host ${url.host} is not allowed. The operator can allow it with --allow-host ${url.host}.`,
      )
    }
    return url
  }

  /** `fetch`, checking every redirect. Only GET and HEAD are redirected, and credentials stay with their origin. */
  async fetch(href: string, init: RequestInit = {}): Promise<Response> {
    const headers = new Headers(init.headers)
    let url = this.check(href)
    if (url.origin === this.#login?.origin) headers.set('authorization', this.#login.authorization)
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const response = await fetch(url, { ...init, headers, redirect: 'manual' })
      const location = response.headers.get('location')
      const redirected = response.status >= 300 && response.status < 400 && location
      if (!redirected || !['GET', 'HEAD'].includes(init.method ?? 'GET')) return response
      await response.body?.cancel()
      const next = this.check(new URL(location, url).href)
      if (next.origin !== url.origin) headers.delete('authorization')
      url = next
    }
    throw badRequest(`${url.host} redirects more than ${MAX_REDIRECTS} times.`)
  }
}
