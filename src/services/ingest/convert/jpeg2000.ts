// Makes COG copies of the catalog's JPEG 2000 images in the background. No item changes: see `rasterOpener`.
import { sql } from 'drizzle-orm'
import { findAssetFormat, jpeg2000 } from '../../../engine/formats/registry.js'
import { alternatesOf, candidatesOf, fileExists } from '../../../engine/locate.js'
import type { Db } from '../../../platform/database/index.js'
import { copiesOfFile, IMAGE_COPY } from '../../../platform/gdal/index.js'
import type { Platform } from '../../../platform/index.js'
import type { Store } from '../../../platform/storage/index.js'
import { type Accounts, ADMIN } from '../../accounts/index.js'
import { type Asset, assetsWrittenAfter, lastItemRevision } from '../../catalog/index.js'
import type { Converter } from './converter.js'
import type { ConvertedFormat } from './formats.js'
import { creationOptions, isPlaced, SOURCE } from './workspace.js'

const SEARCH_SECONDS = 10
const MAX_BANDS_IN_A_TILE = 4
/** The work belongs to no collection, since many items may name one file. So it is one job, which has no row. */
const JOB = { id: '00000000-0000-4000-8000-000000002000', accountId: ADMIN.accountId, created: new Date(0) }
const MENTION = [jpeg2000.id, ...jpeg2000.extensions].join('|')

export const JPEG_2000: ConvertedFormat = {
  name: jpeg2000.name,
  mediaType: jpeg2000.mediaType,
  driver: 'JP2OpenJPEG',
  async convert(work) {
    const info = await work.info(this.driver, SOURCE)
    work.reserve(info, info.bands.length)
    // This is the COG layout too. The COG driver would keep Sentinel-2's 15 bits, which are slow to unpack.
    const options = creationOptions(
      ...['TILED=YES', 'BLOCKXSIZE=512', 'BLOCKYSIZE=512', 'COPY_SRC_OVERVIEWS=YES', 'BIGTIFF=IF_SAFER'],
      ...['COMPRESS=DEFLATE', 'ZLEVEL=2', 'PREDICTOR=2', `NBITS=${info.bands[0]?.type === 'Byte' ? 8 : 16}`],
      `INTERLEAVE=${info.bands.length > MAX_BANDS_IN_A_TILE ? 'BAND' : 'PIXEL'}`,
    )
    // Only the copy's pixels are used, but a TIFF must be placed to be opened.
    const placement = isPlaced(info) ? [] : ['-a_srs', 'EPSG:4326', '-a_ullr', '0', '1', '1', '0']
    await work.translate(this.driver, SOURCE, IMAGE_COPY, ['-of', 'GTiff', ...options, ...placement])
    await work.keep(IMAGE_COPY)
    return { layouts: [], scenes: [], unused: [] }
  },
}

async function lockJob(tx: Db) {
  await tx.execute(sql`select pg_advisory_xact_lock(hashtextextended(${JOB.id}, 0))`)
  return JOB
}

export function defineJpeg2000Conversion(
  { database: { db }, jobs, storage, log }: Platform,
  converter: Converter,
  loadStore: Accounts['loadStore'],
): void {
  const type = jobs.define({ lock: lockJob })
  const files = type.task({
    name: 'convert-jpeg2000',
    concurrency: 1,
    async run({ key: file, signal }) {
      if (!(await fileExists(storage.for('all'), file))) return
      const conversion = await converter.convertAs(JPEG_2000, file, signal)
      if ('skipped' in conversion) log.warn({ file, ...conversion.skipped }, 'JPEG 2000 was not converted')
    },
  })

  // A write may commit after later ones, so each search also covers the period of the one before.
  let [after, previous] = [0, 0]
  jobs.periodicTask('JPEG 2000 images', SEARCH_SECONDS, async (signal) => {
    const latest = await lastItemRevision(db)
    if (latest === after) return
    const stores = new Map<string, Store>()
    for await (const page of assetsWrittenAfter(db, after, MENTION)) {
      if (signal.aborted) return
      const hrefs = new Set<string>()
      for (const { accountId, assets } of page) {
        const store = stores.get(accountId) ?? (await loadStore(accountId))
        stores.set(accountId, store)
        for (const href of assets.flatMap((asset) => convertibleFiles(store, asset))) hrefs.add(href)
      }
      const tasks = [...hrefs].map((key) => ({ key }))
      await type.withJob(JOB.id, (tx, job) => files.add(tx, job, tasks))
    }
    ;[after, previous] = [previous, latest]
  })
}

/** Those locations of a JPEG 2000 asset that are in a bucket, and that its collection's owner may read. */
function convertibleFiles(store: Store, asset: Asset): string[] {
  if (findAssetFormat(asset) !== jpeg2000) return []
  return candidatesOf(store, { href: asset.href, alternates: alternatesOf(asset) }).filter((href) => {
    try {
      store.check(href)
      return copiesOfFile(href)
    } catch {
      return false
    }
  })
}
