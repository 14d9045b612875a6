// Makes each copy once, and few at a time.
import { badRequest, notFound, unavailable } from '../../../errors.js'
import type { Database } from '../../../platform/database/index.js'
import {
  copyFolderOf,
  type Environment,
  findGdal,
  type Gdal,
  GdalFailure,
  type MissingGdal,
} from '../../../platform/gdal/index.js'
import type { Platform } from '../../../platform/index.js'
import type { Store } from '../../../platform/storage/index.js'
import type { Conversion, SkipCause } from '../../catalog/index.js'
import { type ConvertedFormat, formatOfBytes, HEAD_BYTES } from './formats.js'
import { loadRecord, saveRecord } from './records.js'
import { overLimit, Unconvertible } from './unconvertible.js'
import { SOURCE, withWorkspace } from './workspace.js'

const PARALLEL_FILES = 2
const MAX_SOURCE_BYTES = 16 * 2 ** 30
const MAX_HOURS = 2

interface Source {
  href: string
  version: string
  size: number
  /** Of its copies. */
  folder: string
}

export class Converter {
  readonly #platform: Pick<Platform, 'jail' | 'log'>
  readonly #database: Database
  readonly #store: Store
  readonly #environment: Environment
  /** By folder. */
  readonly #running = new Map<string, Promise<Conversion>>()
  readonly #waiting: (() => void)[] = []
  #busy = 0
  #gdal: Promise<Gdal | MissingGdal> | undefined

  constructor(platform: Platform, environment: Environment) {
    this.#platform = platform
    this.#database = platform.database
    this.#store = platform.storage.for('all')
    this.#environment = environment
  }

  /** For GRIB and HDF4. The caller has checked access. */
  readonly convert = (href: string): Promise<Conversion> =>
    this.#once(href, async (source) => {
      const head = await this.#store.open(href).read(0, HEAD_BYTES)
      const format = formatOfBytes(Buffer.from(head?.bytes ?? []))
      const gdal = await this.#require(format)
      return this.#inSlot(() => this.#make(source, format, gdal))
    })

  /** For a job, which has a slot of its own, so that it never delays a scan. */
  convertAs(format: ConvertedFormat, href: string, signal: AbortSignal): Promise<Conversion> {
    return this.#once(href, async (source) => this.#make(source, format, await this.#require(format), signal))
  }

  /** Why this format cannot be converted here, if it cannot. */
  async findObstacle({ name, driver }: ConvertedFormat): Promise<SkipCause | undefined> {
    const gdal = await this.#findGdal()
    const lacking = 'problem' in gdal ? undefined : [driver, 'COG'].find((one) => !gdal.drivers.includes(one))
    const problem =
      'problem' in gdal ? gdal.problem : lacking && `the GDAL in ${gdal.programs} has no ${lacking} driver`
    if (!problem) return undefined
    return {
      reason: `Swath converts ${name} with GDAL, but ${problem}.`,
      remedy: `Install GDAL on the server (apt install gdal-bin, dnf install gdal, or conda install -c conda-forge libgdal), and restart Swath.`,
    }
  }

  #findGdal(): Promise<Gdal | MissingGdal> {
    this.#gdal ??= findGdal(this.#environment, this.#platform.jail)
    return this.#gdal
  }

  async #require(format: ConvertedFormat): Promise<Gdal> {
    const obstacle = await this.findObstacle(format)
    if (obstacle) throw new Unconvertible(obstacle.reason, obstacle.remedy)
    return (await this.#findGdal()) as Gdal
  }

  /** What `make` throws is not recorded, so a missing GDAL is looked for again after a restart. */
  async #once(href: string, make: (source: Source) => Promise<Conversion>): Promise<Conversion> {
    const info = await this.#store.stat(href)
    if (!info) throw notFound(`There is no file ${href}.`)
    const folder = copyFolderOf(href, info.version)
    if (!folder) throw badRequest('Only files in buckets that were declared with --bucket can be converted.')
    const start = async () => (await this.#recorded(folder)) ?? make({ ...info, href, folder })
    const running =
      this.#running.get(folder) ??
      start()
        .catch(asSkipped)
        .finally(() => this.#running.delete(folder))
    this.#running.set(folder, running)
    return running
  }

  async #recorded(folder: string): Promise<Conversion | undefined> {
    const record = await loadRecord(this.#store, folder)
    if (!record || !('skipped' in record.conversion)) return record?.conversion
    const gdal = await this.#findGdal()
    return 'version' in gdal && gdal.version !== record.gdal ? undefined : record.conversion
  }

  async #inSlot<T>(work: () => Promise<T>): Promise<T> {
    if (this.#busy < PARALLEL_FILES) this.#busy++
    else await new Promise<void>((resolve) => this.#waiting.push(resolve))
    try {
      return await work()
    } finally {
      const next = this.#waiting.shift()
      if (next) next()
      else this.#busy--
    }
  }

  #make(source: Source, format: ConvertedFormat, gdal: Gdal, signal?: AbortSignal): Promise<Conversion> {
    const { href, folder } = source
    return this.#database.exclusively(async () => {
      // Another process may have made it while this one waited.
      const made = await this.#recorded(folder)
      if (made) return made
      this.#platform.log.info({ file: href }, `converting ${format.name} with GDAL`)
      const conversion = await this.#run(source, format, gdal, signal).catch(asSkipped)
      if ('skipped' in conversion) await this.#store.clear(folder)
      await saveRecord(this.#store, folder, { source: href, gdal: gdal.version, conversion })
      return conversion
    }, folder)
  }

  async #run(source: Source, format: ConvertedFormat, gdal: Gdal, cancel?: AbortSignal): Promise<Conversion> {
    const { href, version, size, folder } = source
    if (size > MAX_SOURCE_BYTES) throw overLimit(`${MAX_SOURCE_BYTES / 2 ** 30} GiB`)
    const store = this.#store
    const deadline = AbortSignal.timeout(MAX_HOURS * 3_600_000)
    const signal = AbortSignal.any(cancel ? [deadline, cancel] : [deadline])
    try {
      return await withWorkspace({ gdal, store, destination: folder, signal }, async (work) => {
        const stream = await store.stream(href)
        if (stream) await work.write(SOURCE, stream)
        if (!stream || (await store.stat(href))?.version !== version)
          throw unavailable(`${href} changed while it was being read.`)
        const converted = await format.convert(work, href.slice(href.lastIndexOf('/') + 1))
        return { ...converted, folder, mediaType: format.mediaType }
      })
    } catch (error) {
      throw deadline.aborted ? overLimit(`${MAX_HOURS} hours for a conversion`) : error
    }
  }
}

function asSkipped(error: unknown): Conversion {
  if (error instanceof Unconvertible) return { skipped: error.skipped }
  if (!(error instanceof GdalFailure)) throw error
  const remedy = 'Check it with gdalinfo, and download it again if it is damaged.'
  return { skipped: { reason: `GDAL cannot convert it: ${error.message}.`, remedy } }
}
