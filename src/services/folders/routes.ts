import { setTimeout as sleep } from 'node:timers/promises'
import { eq } from 'drizzle-orm'
import { z } from 'zod'
import { badRequest, messageOf, notFound } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import { type Api, linksOf, loadPage, PageQuery, route, STANDARD } from '../../platform/http/index.js'
import { bucketHref } from '../../platform/storage/index.js'
import type { ImportReport, Progress } from '../catalog/index.js'
import { findScan } from './reports.js'
import type { ServedFolder } from './served-folder.js'
import { skippedFiles } from './tables.js'
import { isInSources } from './tasks.js'

const NDJSON = 'application/x-ndjson'
const PROGRESS_MS = 200

/** A line of the response to a scan. The last one has a report or an error. */
export type ScanLine = { progress: Progress | null } | { report: ImportReport } | { error: string }

const ScanRequest = z.strictObject({
  sources: z
    .array(z.string())
    .max(10_000)
    .optional()
    .describe('Report only on these files and folders, as s3:// hrefs'),
})

export function foldersApi(db: Db, folders: readonly ServedFolder[]): Api {
  function find(name: string): ServedFolder {
    const folder = folders.find(({ bucket }) => bucket.name === name)
    if (!folder) throw notFound(`No folder named "${name}" is served.`)
    return folder
  }
  async function viewOf({ bucket: { name, location }, progress, failure }: ServedFolder, base: string) {
    const { folder: _, identity: __, ...lastScan } = (await findScan(db, name)) ?? {}
    return {
      ...{ name, location, scanning: progress !== undefined, error: failure },
      ...lastScan,
      links: { skipped: `${base}/${name}/skipped` },
    }
  }
  const routes = [
    route('GET', '/', {
      summary: 'The served folders, and what their last scans found',
      access: 'admin',
      handle: async ({ base }) => ({ folders: await Promise.all(folders.map((one) => viewOf(one, base))) }),
    }),
    route('GET', '/{folder}/skipped', {
      summary: "A served folder's skipped files, each with the reason and the remedy",
      access: 'admin',
      query: PageQuery,
      async handle(call) {
        const { name } = find(call.params.folder).bucket
        const page = await loadPage(db, skippedFiles, eq(skippedFiles.folder, name), call.query)
        const data = page.rows.map(({ file, reason, remedy, failed }) => ({ file, reason, remedy, failed }))
        return { data, links: linksOf(call, `/${name}/skipped`, page) }
      },
    }),
    route('POST', '/{folder}/scan', {
      summary: 'Scan a served folder now. Sends its progress, then its report, one per line',
      access: 'admin',
      body: ScanRequest,
      produces: [NDJSON],
      handle({ params, body }) {
        const folder = find(params.folder)
        const root = bucketHref(folder.bucket.name)
        const outside = body.sources?.find((source) => !source.startsWith(root))
        if (outside) throw badRequest(`${outside} is not in ${root}.`)
        const whole = !body.sources || body.sources.includes(root)
        return new Response(linesOf(folder, whole ? undefined : body.sources), {
          headers: { 'content-type': NDJSON },
        })
      },
    }),
  ]
  return { name: 'Served folders', prefixes: ['/api/v1/folders'], errorFormat: STANDARD, routes }
}

async function* linesOf(folder: ServedFolder, sources: string[] | undefined) {
  const lineOf = (line: ScanLine) => Buffer.from(`${JSON.stringify(line)}\n`)
  const done = scan(folder, sources).then(
    (report): ScanLine => ({ report }),
    (error): ScanLine => ({ error: messageOf(error) }),
  )
  for (;;) {
    const last = await Promise.race([done, sleep(PROGRESS_MS)])
    yield lineOf(last ?? { progress: folder.progress ?? null })
    if (last) return
  }
}

async function scan(folder: ServedFolder, sources: string[] | undefined): Promise<ImportReport> {
  const { report, inSources } = await folder.scan({ sources, mayBeEmpty: true })
  const { items, collections, errors, notes } = report
  if (!sources) return { items, collections, errors, notes, skipped: report.skipped }
  const skipped = report.skipped.filter(({ file }) => isInSources(file, sources))
  return { ...inSources, errors: skipped.filter(({ failed }) => failed).length, notes: [], skipped }
}
