// Opens a file of features. Its content tells its format, whatever its name is.
import { posix } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import { replaced } from '../../../engine/raster/ranges.js'
import type { FeatureFile } from '../../../engine/vector/feature.js'
import { readGeoJson } from '../../../engine/vector/geojson.js'
import { readGeoPackage } from '../../../engine/vector/geopackage-reader.js'
import { isShapefile, readShapefile, SHAPEFILE_COMPANIONS } from '../../../engine/vector/shapefile.js'
import { isSqlite } from '../../../engine/vector/sqlite.js'
import { isTransient, messageOf, unreadable } from '../../../errors.js'
import { readZip } from '../../../platform/archive/unzip.js'
import type { Store } from '../../../platform/storage/index.js'
import { decodeText } from '../../../text.js'

/** A GeoPackage is copied to disk. Other files are held in memory. */
const MAX_GEOPACKAGE_BYTES = 2 ** 30
const MAX_BYTES = 2 ** 28
const LAYER = /\.(shp|kml|gpkg|(geo)?parquet|geojson(l|s|seq)?|ndjson|jsonl?)$/i
const COMPANION = new RegExp(`\\.(${SHAPEFILE_COMPANIONS.join('|')})$`, 'i')
/** What macOS adds to a zip, under the same extensions. */
const RESOURCE_FORK = /(^|\/)(__MACOSX\/|\._)/

/** Finds the file that has the same name with another extension. */
type FindCompanion = (extension: string) => Promise<Buffer | undefined>

const tooLarge = (limit: number) => unreadable(`It is larger than the limit of ${limit >> 20} MiB.`)

const startsWith = (bytes: Buffer, magic: string) => bytes.toString('latin1', 0, magic.length) === magic

export async function openFeatureFile(store: Store, href: string): Promise<FeatureFile> {
  const first = await store.open(href).read(0, 100)
  if (!first) throw unreadable('There is no such file.')
  const head = Buffer.from(first.bytes)
  if (startsWith(head, 'PK')) return openZip(store, href)
  if (isSqlite(head)) return readGeoPackage(await stream(store, href, first.size, MAX_GEOPACKAGE_BYTES))
  const bytes = await buffer(await stream(store, href, first.size, MAX_BYTES))
  return open(startsWith(bytes, '\x1f\x8b') ? inflate(bytes) : bytes, async (extension) => {
    for (const ending of [extension, extension.toUpperCase()]) {
      const other = href.replace(/\.shp(?=$|\?)/i, `.${ending}`)
      const found = other === href ? undefined : await store.stat(other)
      if (found) return buffer(await stream(store, other, found.size, MAX_BYTES))
    }
    return undefined
  })
}

async function stream(store: Store, href: string, size: number, limit: number) {
  if (size > limit) throw tooLarge(limit)
  const bytes = await store.stream(href, size > 0 ? { start: 0, end: size - 1 } : undefined)
  if (!bytes) throw replaced(href)
  return bytes
}

function inflate(bytes: Buffer): Buffer {
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_BYTES })
  } catch (error) {
    throw error instanceof RangeError
      ? tooLarge(MAX_BYTES)
      : unreadable(`It is a damaged gzip file: ${messageOf(error)}`)
  }
}

async function open(
  bytes: Buffer,
  findCompanion: FindCompanion,
  { inArchive = false } = {},
): Promise<FeatureFile> {
  if (isSqlite(bytes)) return readGeoPackage(bytes)
  if (startsWith(bytes, 'PAR1'))
    return (await import('../../../engine/vector/geoparquet.js')).readGeoParquet(bytes)
  if (isShapefile(bytes)) {
    const companions = SHAPEFILE_COMPANIONS.map(async (extension) => [
      extension,
      await findCompanion(extension),
    ])
    return readShapefile(bytes, Object.fromEntries(await Promise.all(companions)))
  }
  const declared = /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(bytes.toString('latin1', 0, 200))?.[1]
  const text = decodeText(bytes, declared)
  const first = /[^\s\p{Cc}]/u.exec(text)?.[0]
  if (first === '{' || first === '[') return readGeoJson(text)
  if (first === '<') return (await import('../../../engine/vector/kml.js')).readKml(text, { inArchive })
  throw unreadable(
    first ? 'It is not a GeoPackage, GeoJSON, Shapefile, KML or GeoParquet file.' : 'It is empty.',
  )
}

/** Each file of features in a zip is a layer. */
async function openZip(store: Store, href: string): Promise<FeatureFile> {
  const isWanted = (name: string) => !RESOURCE_FORK.test(name) && (LAYER.test(name) || COMPANION.test(name))
  const members = await readZip(store, href, isWanted, MAX_BYTES)
  const byLowerCase = new Map([...members].map(([name, bytes]) => [name.toLowerCase(), bytes]))
  const found = [...members].filter(([name]) => LAYER.test(name))
  // A .json file may be metadata.
  const files = found.filter(
    ([name, bytes]) => !/\.json$/i.test(name) || decodeText(bytes).includes('"coordinates"'),
  )
  const layers = new Map<string, FeatureFile>()
  async function close(): Promise<void> {
    for (const file of layers.values()) await file.close?.()
  }
  if (files.length === 0)
    throw unreadable('The archive has no Shapefile, KML, GeoPackage, GeoJSON or GeoParquet file.')
  for (const [name, bytes] of files) {
    const findCompanion = async (extension: string) => {
      const other = name.replace(/\w+$/, extension)
      return members.get(other) ?? byLowerCase.get(other.toLowerCase())
    }
    try {
      layers.set(name, await open(bytes, findCompanion, { inArchive: true }))
    } catch (error) {
      await close()
      throw isTransient(error) ? error : unreadable(`${name}: ${messageOf(error)}`)
    }
  }
  return {
    close,
    async *rows() {
      for (const [name, file] of layers) {
        for await (const row of file.rows()) yield { ...row, layer: row.layer ?? posix.parse(name).name }
      }
    },
  }
}
