// Converts GRIB: a scene for each valid time, and in it a GeoTIFF for each grid.
import type { Grid } from '../../../engine/geo/grid.js'
import { GdalFailure } from '../../../platform/gdal/index.js'
import type { ConvertedBand, ConvertedScene, ImageLayout } from '../../catalog/index.js'
import { groupBy } from '../scan/neighbours.js'
import { isoTime } from '../stac-items.js'
import type { Converted } from './formats.js'
import { describeField, nameFields } from './grib-bands.js'
import { type Field, type GribImage, GribImages } from './grib-images.js'
import { bytesOfMessages, findMessages, type GribMessage } from './grib-messages.js'
import { placedByCorners } from './grib-placement.js'
import { nothingUsable, overLimit } from './unconvertible.js'
import { isPlaced, type ReadBytes, type Workspace } from './workspace.js'

const MAX_GRIDS = 100
const MAX_SCENES = 20_000
const MAX_SCENE_BANDS = 10_000
const MESSAGES_PER_DESCRIPTION = 2000
/** Each halves a list of messages that GDAL rejects, to find those that it can read. */
const MAX_SPLITS = 50
const PART = 'part.grib'
const LAST_TIME = Date.UTC(9999, 0)

export const convertGrib = (work: Workspace): Promise<Converted> =>
  work.readSource((read, size) => new GribConversion(work, read).run(size))

class GribConversion {
  readonly #work: Workspace
  readonly #read: ReadBytes
  /** How many messages were left out for each reason. */
  readonly #unused = new Map<string, number>()
  readonly #layouts = new Map<string, { layout: ImageLayout; index: number }>()
  #splits = 0

  constructor(work: Workspace, read: ReadBytes) {
    this.#work = work
    this.#read = read
  }

  async run(size: number): Promise<Converted> {
    const { messages, damaged } = await findMessages(this.#read, size)
    if (damaged > 0) this.#leaveOut(damaged, 'damaged or incomplete')
    const grids = groupBy(messages, ({ grid }) => grid)
    if (grids.length > MAX_GRIDS) throw overLimit(`${MAX_GRIDS} grids`)
    const described: Field[][] = []
    for (const onGrid of grids)
      while (onGrid.length > 0)
        described.push(await this.#describe(onGrid.splice(0, MESSAGES_PER_DESCRIPTION)))

    const steps = stepsOf(withMembers(described.flat().sort((a, b) => a.message.offset - b.message.offset)))
    if (steps.length > MAX_SCENES) throw overLimit(`${MAX_SCENES.toLocaleString('en')} time steps`)
    if (steps.some(({ fields }) => fields.length > MAX_SCENE_BANDS))
      throw overLimit(`${MAX_SCENE_BANDS.toLocaleString('en')} fields at one time`)
    const scenes = await this.#scenes(steps)
    const unused = [...this.#unused].map(
      ([why, count]) => `${count === 1 ? '1 message was' : `${count} messages were`} left out: ${why}.`,
    )
    if (scenes.length === 0) {
      const remedy = messages.some(({ isCcsds }) => isCcsds)
        ? 'Install a later GDAL and restart Swath, or repack the file with grib_set -r -s packingType=grid_simple.'
        : 'Put reduced Gaussian, spectral or unstructured data on a regular grid, with cdo or wgrib2.'
      throw nothingUsable(unused, messages.length > 0 ? remedy : 'Download it again.')
    }
    return { scenes, unused, layouts: [...this.#layouts.values()].map(({ layout }) => layout) }
  }

  #leaveOut(count: number, why: string): void {
    this.#unused.set(why, (this.#unused.get(why) ?? 0) + count)
  }

  /** The messages share a grid. */
  async #describe(messages: GribMessage[]): Promise<Field[]> {
    const places = messages.flatMap((message) =>
      Array.from({ length: message.fields }, (_, index) => ({ message, index })),
    )
    await this.#work.write(PART, bytesOfMessages(this.#read, messages))
    try {
      const { bands, ...rest } = await this.#work.info('GRIB', PART)
      const dataset = placedByCorners({ ...rest, bands: [] }, messages[0]?.corners)
      if (bands.length !== places.length) throw new GdalFailure('it does not find every field')
      if (!isPlaced(dataset)) {
        this.#leaveOut(messages.length, 'GDAL cannot place the grid')
        return []
      }
      const fields = bands.map((band, i): Field => {
        const place = places[i] as (typeof places)[number]
        return { ...describeField(band, place.message), ...place, dataset }
      })
      if (
        !fields.every((field) => [field.validTime, field.referenceTime].every((t) => Math.abs(t) < LAST_TIME))
      )
        throw new GdalFailure('it gives no valid time')
      this.#work.reserve(dataset, fields.length)
      return fields
    } catch (error) {
      if (!(error instanceof GdalFailure)) throw error
      if (messages.length > 1 && this.#splits++ < MAX_SPLITS) {
        const first = await this.#describe(messages.slice(0, messages.length >> 1))
        return first.concat(await this.#describe(messages.slice(messages.length >> 1)))
      }
      const why = messages[0]?.isCcsds
        ? 'CCSDS packing needs GDAL 3.8 or later, built with libaec'
        : `GDAL does not read the grid or product (${error.message.replace(PART, 'it')})`
      this.#leaveOut(messages.length, why)
      return []
    }
  }

  async #scenes(steps: Step[]): Promise<ConvertedScene[]> {
    const planned = steps.map((step) => ({ ...step, images: imagesOf(step) }))
    const writer = new GribImages(this.#work, this.#read)
    const layouts = new Map<GribImage, number>()
    const all = planned.flatMap(({ images }) => images)
    for (const onGrid of groupBy(all, ({ fields }) => fields[0].message.grid)) {
      const grid = await writer.write(onGrid)
      for (const image of onGrid) {
        const failure = grid ? image.failure : onGrid[0]?.failure
        if (grid && !failure) layouts.set(image, this.#layoutOf(grid, image.bands))
        else this.#leaveOut(image.fields.length, `the conversion failed (${failure?.message})`)
      }
    }
    return planned.flatMap(({ step, fields, images: wanted }) => {
      const images = wanted.flatMap((image) => {
        const layout = layouts.get(image)
        return layout === undefined ? [] : { file: image.file, layout }
      })
      return images.length > 0 ? { step, ...timesOf(fields), images } : []
    })
  }

  #layoutOf(grid: Grid, bands: ConvertedBand[]): number {
    const key = JSON.stringify([grid, bands])
    const known = this.#layouts.get(key) ?? { layout: { grid, bands }, index: this.#layouts.size }
    this.#layouts.set(key, known)
    return known.index
  }
}

/** Adds the member's number to the names of fields that the file has for several members of an ensemble. */
function withMembers(fields: Field[]): Field[] {
  for (const namesakes of groupBy(fields, ({ name }) => name)) {
    if (namesakes.every(({ member }) => member === namesakes[0]?.member)) continue
    for (const field of namesakes) if (field.member !== undefined) field.name += `_m${field.member}`
  }
  return fields
}

interface Step {
  step: string
  fields: Field[]
}

/**
 * The fields of one valid time are one scene, since a reanalysis takes some from its analyses and others from its
 * forecasts. If several runs give the same field for that time, each run is a scene.
 */
function stepsOf(fields: Field[]): Step[] {
  const compact = (time: number) => isoTime(new Date(time)).replace(/[-:]/g, '')
  return groupBy(fields, ({ validTime }) => `${validTime}`).flatMap((atTime) => {
    const repeats = groupBy(atTime, ({ name }) => name).some((namesakes) =>
      namesakes.some(({ referenceTime }) => referenceTime !== namesakes[0]?.referenceTime),
    )
    return groupBy(atTime, ({ referenceTime }) => (repeats ? `${referenceTime}` : '')).map((run) => {
      const [{ validTime, referenceTime }] = run as [Field]
      const step = compact(validTime) + (repeats ? `_from_${compact(referenceTime)}` : '')
      return { step, fields: run }
    })
  })
}

/** A GeoTIFF has one grid and one no-data value. */
function imagesOf({ step, fields }: Step): (GribImage & { bands: ConvertedBand[] })[] {
  const named = nameFields(fields).map((band, i) => ({ band, field: fields[i] as Field }))
  return groupBy(named, ({ field, band }) => `${field.message.grid} ${band.nodata}`).map((part, i) => ({
    file: `${step}${i > 0 ? `_${i + 1}` : ''}.tif`,
    fields: part.map(({ field }) => field) as GribImage['fields'],
    bands: part.map(({ band }) => band),
  }))
}

function timesOf(fields: Field[]): Pick<ConvertedScene, 'datetime' | 'properties'> {
  const [{ validTime, referenceTime }] = fields as [Field]
  const forecast = {
    'forecast:reference_datetime': isoTime(new Date(referenceTime)),
    'forecast:horizon': validTime >= referenceTime ? durationOf(validTime - referenceTime) : undefined,
  }
  const isOneRun = fields.every((field) => field.referenceTime === referenceTime)
  return { datetime: isoTime(new Date(validTime)), properties: isOneRun ? forecast : {} }
}

/** In ISO 8601. */
function durationOf(milliseconds: number): string {
  const seconds = milliseconds / 1000
  if (seconds % 3600 === 0) return `PT${seconds / 3600}H`
  return seconds % 60 === 0 ? `PT${seconds / 60}M` : `PT${seconds}S`
}
