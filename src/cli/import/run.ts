import { realpath, stat } from 'node:fs/promises'
import { sep } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { bucketLocator, parseHref } from '../../platform/storage/index.js'
import {
  type BucketLocation,
  collectReport,
  type ImportJob,
  type ImportReport,
  importSources,
  isLocal,
  isRemote,
  Progress,
} from '../../services/catalog/index.js'
import { scanImagery } from '../../services/ingest/index.js'
import { Client, type ClientFlags } from '../commands/client.js'
import { ClientFiles } from './client-files.js'
import { printLine, printReport, summaryOf, withProgressBar } from './reporter.js'
import { serverConverter } from './server-converter.js'
import { serverDestination } from './server-destination.js'
import { findServed, scanOnServer } from './server-scan.js'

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
  const holdsSource = (bucket: BucketLocation) =>
    locations.filter(isLocal).some((path) => bucketLocator([bucket])(path))
  files.mount([...mounts, ...buckets].filter(holdsSource))

  const isPlain = flags.collection === undefined && flags.maxItems === undefined && !locations.every(isRemote)
  const { served = [], others = locations } = isPlain ? await findServed(client, locations, mounts) : {}
  const reports: ImportReport[] = []
  for (const [folder, hrefs] of served) {
    if (flags.public)
      printLine(
        `--public does not apply to ${folder}: the server's flags say whether a served folder is public.`,
      )
    const report = await scanOnServer(client, folder, hrefs)
    printReport(report)
    reports.push(report)
  }
  if (others.length > 0) {
    const job = {
      ...{ files, collection: flags.collection, maxItems: flags.maxItems },
      buckets: [...mounts, ...buckets],
      destination: serverDestination(client, { public: flags.public ?? false }),
      convert: serverConverter(client),
    }
    reports.push(await importHere(others, job))
  }

  const total = (name: 'items' | 'collections' | 'errors') => reports.reduce((sum, one) => sum + one[name], 0)
  const [items, collections, errors] = [total('items'), total('collections'), total('errors')]
  const skipped = reports.flatMap((report) => report.skipped)
  console.log(
    flags.json
      ? JSON.stringify({ items, collections, faults: errors })
      : `Imported ${summaryOf({ items, collections, errors, skipped: skipped.length })}`,
  )
  if (errors > 0) process.exitCode = 1
}

async function importHere(
  locations: string[],
  job: Omit<ImportJob, 'progress' | 'onError' | 'onNote' | 'onSkip'>,
): Promise<ImportReport> {
  const progress = new Progress()
  const { hooks, report } = collectReport(progress)
  // Errors are printed at once, since a large import takes a long time and may be interrupted.
  function onError(at: string, message: string) {
    printLine(`${at}: ${message}`)
    hooks.onError(at, message)
  }
  const run = () => importSources(locations, { ...job, ...hooks, onError, progress, imagery: scanImagery })
  await withProgressBar(() => progress, run)
  const { notes, skipped } = report()
  printReport({ notes, skipped: skipped.filter(({ failed }) => !failed) })
  return report()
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
