// Sentinel Hub describes bare samples in headers, and sends them as a zlib stream.
import { promisify } from 'node:util'
import { deflate } from 'node:zlib'
import type { Grid } from '../../engine/geo/grid.js'
import { buildResponse } from './response.js'
import type { Rendered } from './tasks.js'

export const RAW_TYPE = 'application/octet-stream'

/** Only xcube-sh, which names itself in `SH-Tag`, gets the stream: earlier releases sent everyone plain bytes. */
export async function rawResponse(rendered: Rendered, { width, height }: Grid, tag = ''): Promise<Response> {
  const [output] = rendered.outputs
  const compressed = rendered.files.map(async (file) =>
    /xcube-sh/i.test(tag) ? { ...file, bytes: [await promisify(deflate)(Buffer.concat(file.bytes))] } : file,
  )
  return buildResponse({ ...rendered, files: await Promise.all(compressed) }, undefined, {
    'sh-width': String(width),
    'sh-height': String(height),
    'sh-components': String(output?.bands),
    'sh-sampletype': String(output?.dataType).toUpperCase(),
  })
}
