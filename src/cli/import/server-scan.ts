// Imagery in a served folder is left to the server's own scan, so that it gets the same ids and collections.
import { sep } from 'node:path'
import { createInterface } from 'node:readline'
import { Readable } from 'node:stream'
import { SwathError, unavailable } from '../../errors.js'
import { type BucketLocation, bucketLocator, parseHref } from '../../platform/storage/index.js'
import { type ImportReport, mayBeImagery, type Progress } from '../../services/catalog/index.js'
import type { ScanLine } from '../../services/folders/index.js'
import { type Client, readResponse } from '../commands/client.js'
import { withProgressBar } from './reporter.js'

/** Divides locations into those in served folders, as hrefs by the folder's name, and the rest. */
export async function findServed(client: Client, locations: string[], mounts: BucketLocation[]) {
  const { folders } = await client
    .json<{ folders: BucketLocation[] }>('GET', '/api/v1/folders')
    .catch((error) => {
      // Only the administrator may scan, and an older server has no such route.
      if (error instanceof SwathError && [403, 404].includes(error.status)) return { folders: [] }
      throw error
    })
  const mounted = mounts.filter((mount) => folders.some(({ name }) => name === mount.name))
  const inFolder = bucketLocator([...mounted, ...folders])
  const served = new Map<string, string[]>()
  const others = locations.filter((location) => {
    const isFolder = location.endsWith('/') || location.endsWith(sep)
    const href = (isFolder || mayBeImagery(location)) && inFolder(location)
    const name = href && parseHref(href)?.bucket
    if (name) served.set(name, [...(served.get(name) ?? []), href])
    return !name
  })
  return { served, others }
}

export async function scanOnServer(client: Client, folder: string, sources: string[]): Promise<ImportReport> {
  let progress: Progress | undefined
  async function scan(): Promise<ImportReport> {
    const response = await client.fetch(`/api/v1/folders/${encodeURIComponent(folder)}/scan`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ sources }),
    })
    if (!response.ok || !response.body) return readResponse(response)
    for await (const text of createInterface(Readable.fromWeb(response.body))) {
      const line: ScanLine = JSON.parse(text)
      if ('report' in line) return line.report
      if ('error' in line) throw unavailable(`The server cannot scan ${folder}. ${line.error}`)
      progress = line.progress ?? undefined
    }
    throw unavailable('The server closed the connection during the scan.')
  }
  return withProgressBar(() => progress, scan)
}
