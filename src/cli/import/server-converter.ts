import { parseHref } from '../../platform/storage/index.js'
import type { Conversion, Convert } from '../../services/catalog/index.js'
import { type Client, readResponse } from '../commands/client.js'

/** Conversion by a running server, for `swath import`. */
export const serverConverter =
  (client: Client): Convert =>
  async (href) => {
    const { bucket = '', key = '' } = parseHref(href) ?? {}
    const path = [bucket, ...key.split('/')].map(encodeURIComponent).join('/')
    for (;;) {
      // The server waits some seconds before it answers that it is still converting.
      const response = await client.fetch(`/api/v1/conversions/${path}`, { method: 'POST' })
      if (response.status !== 202) return readResponse<Conversion>(response)
      await response.body?.cancel()
    }
  }
