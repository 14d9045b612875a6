import { randomUUID } from 'node:crypto'
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { gunzipSync, gzipSync } from 'node:zlib'
import type { Extension } from '@electric-sql/pglite'
import { postgis } from '@electric-sql/pglite-postgis'

const RECORD = 512
const UNUSED = /raster|topology|tiger|address_standardizer|unpackaged|--ANY--|--.*--|\/contrib\//

/**
 * PostGIS without the parts that we do not use. PGlite unpacks and links the whole bundle at every start, so a
 * trimmed copy in the working directory halves the startup time and memory.
 */
export const trimmedPostgis: Extension = {
  name: postgis.name,
  async setup(pglite, options) {
    const extension = await postgis.setup(pglite, options)
    const trimmed = `postgis-${statSync(extension.bundlePath).size}.tar.gz`
    if (!existsSync(trimmed)) {
      const partial = `${trimmed}.${randomUUID()}`
      const archive = withoutUnused(gunzipSync(readFileSync(extension.bundlePath)))
      writeFileSync(partial, gzipSync(archive, { level: 0 }), { flush: true })
      renameSync(partial, trimmed)
    }
    return { ...extension, bundlePath: pathToFileURL(trimmed) }
  },
}

function withoutUnused(tar: Buffer): Buffer {
  const kept: Buffer[] = []
  for (let start = 0; tar[start]; ) {
    const size = Number.parseInt(tar.toString('latin1', start + 124, start + 136), 8)
    const end = start + RECORD * (1 + Math.ceil(size / RECORD))
    if (!UNUSED.test(tar.toString('latin1', start, start + 100))) kept.push(tar.subarray(start, end))
    start = end
  }
  return Buffer.concat([...kept, Buffer.alloc(2 * RECORD)])
}
