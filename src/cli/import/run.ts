import { realpath, stat } from 'node:fs/promises'
import { sep } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { bucketLocator, parseHref } from '../../platform/storage/index.js'
import { type BucketLocation, isRemote } from '../../services/catalog/index.js'
import { Client, type ClientFlags } from '../commands/client.js'
import { ClientFiles } from './client-files.js'
import { importWithProgress, summaryOf } from './reporter.js'
import { serverConverter } from './server-converter.js'
import { serverDestination } from './server-destination.js'

export interface ImportFlags extends ClientFlags {
  collection?: string
  public?: boolean
  maxItems?: number
  mount: string[]
  header: string[]
  json?: boolean
}

export async function runImport(sources: string[], flags: ImportFlags): Promise<void> {
  // By default, V8 lets the heap grow to four times the live data before it collects garbage.
  setFlagsFromString('--heap-growing-percent=30')
  const client = new Client(flags)
  const origins = sources.filter(isRemote).map(originOf)
  const files = new ClientFiles(client, { origins, headers: flags.header.map(parseHeader) })
  const locations = await Promise.all(sources.map((source) => locate(source, files)))
  const mounts = await Promise.all(flags.mount.map(parseMount))
  const { buckets } = await client.json<{ buckets: BucketLocation[] }>('GET', '/api/v1/buckets')
  const unknown = mounts.find((mount) => !buckets.some(({ name }) => name === mount.name))
  if (unknown) throw new Error(`The server has no bucket "${unknown.name}" that this account may read.`)
  files.inBucket = bucketLocator([...mounts, ...buckets])

  const progress = await importWithProgress(locations, {
    files,
    buckets: [...mounts, ...buckets],
    destination: serverDestination(client, { public: flags.public ?? false }),
    convert: serverConverter(client),
    collection: flags.collection,
    maxItems: flags.maxItems,
  })
  const { items, collections, errors } = progress
  console.log(
    flags.json ? JSON.stringify({ items, collections, faults: errors }) : `Imported ${summaryOf(progress)}`,
  )
  if (errors > 0) process.exitCode = 1
}

/** A folder's location ends in a separator. */
async function locate(source: string, files: ClientFiles): Promise<string> {
  if (isRemote(source)) return source
  const stored = parseHref(source)
  if (stored) {
    const isFile = stored.key !== '' && !source.endsWith('/') && (await files.stat(source))
    return isFile ? source : source.replace(/\/?$/, '/')
  }
  const path = await existing(source)
  return (await stat(path)).isDirectory() && !path.endsWith(sep) ? path + sep : path
}

const existing = (path: string): Promise<string> =>
  realpath(path).catch(() => {
    throw new Error(`There is no file or folder ${path}.`)
  })

function originOf(url: string): string {
  if (URL.canParse(url)) return new URL(url).origin
  throw new Error(`${url} is not a valid URL.`)
}

async function parseMount(text: string): Promise<BucketLocation> {
  const [, name, folder] = /^([^=]+)=(.+)$/s.exec(text) ?? []
  if (!name || !folder) throw new Error(`--mount takes NAME=FOLDER; got "${text}".`)
  return { name, location: await existing(folder) }
}

function parseHeader(text: string): [string, string] {
  const [, name, value] = /^([\w-]+):\s*(.+)$/.exec(text) ?? []
  if (!name || !value) throw new Error('--header takes "NAME: VALUE".')
  return [name, value]
}
