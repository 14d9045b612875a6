// A collection's bands: how its first tile defines them, what later tiles must match, and what may change.
import { badRequest, unreadable } from '../../../errors.js'
import { bucketHref } from '../../../platform/storage/index.js'
import type { SampleFormat } from '../image-files.js'
import { toBandName, uniqueNames } from '../names.js'
import type { TileFile } from './files.js'

export const MAX_BANDS = 1000

export interface ByocBand {
  name: string
  source: string
  /** From 1. */
  bandIndex: number
  /** If the user does not set these, the first tile does. */
  bitDepth?: number | undefined
  sampleFormat?: SampleFormat | undefined
  noData?: number | undefined
  /** These two come from a data import, which knows what its bands are. */
  commonName?: string | undefined
  aliases?: string[] | undefined
}

export interface BandSetup {
  bands: ByocBand[]
  noData: number | null
}

export const bandLocation = ({ source, bandIndex }: ByocBand): string => `band ${bandIndex} of "${source}"`

const typeOf = ({ sampleFormat, bitDepth }: Pick<ByocBand, 'sampleFormat' | 'bitDepth'>): string =>
  `${sampleFormat ?? ''}${bitDepth ?? ''}`

export const dataTypeOf = (band: ByocBand): string | undefined =>
  band.sampleFormat && band.bitDepth ? typeOf(band).toLowerCase() : undefined

/** The setup after adding a tile. Throws if the tile does not match. */
export function fitTile(setup: BandSetup, files: readonly TileFile[], bucket: string): BandSetup {
  if (setup.bands.length === 0) return detect(files, setup.noData)
  const bands = setup.bands.map((band) => {
    const file = files.find(({ source }) => source === band.source)
    if (!file) throw unreadable(`The tile has no file "${band.source}" for the band ${band.name}.`)
    const href = bucketHref(bucket, file.key)
    if (band.bandIndex > file.bands.length) {
      throw unreadable(
        `${href} has ${file.bands.length} band(s), and ${band.name} is its band ${band.bandIndex}.`,
      )
    }
    const { bitDepth = file.bitDepth, sampleFormat = file.sampleFormat } = band
    const completed = { ...band, bitDepth, sampleFormat }
    if (typeOf(completed) !== typeOf(file)) {
      throw unreadable(
        `${href} holds ${typeOf(file)} samples, and the band ${band.name} is ${typeOf(completed)}. Convert it with gdal_translate -ot, or use another collection.`,
      )
    }
    return completed
  })
  return { bands, noData: setup.noData }
}

function detect(files: readonly TileFile[], chosenNoData: number | null): BandSetup {
  const unique = uniqueNames()
  const bands = files.flatMap(({ source, bitDepth, sampleFormat, bands: held }) =>
    held.map(
      ({ nodata }, index): ByocBand => ({
        name: unique(toBandName(held.length === 1 ? source : `${source}_${index + 1}`)),
        source,
        bandIndex: index + 1,
        bitDepth,
        sampleFormat,
        noData: typeof nodata === 'number' ? nodata : undefined,
      }),
    ),
  )
  if (bands.length > MAX_BANDS)
    throw unreadable(`The tile has ${bands.length} bands; the limit is ${MAX_BANDS}.`)
  const shared = bands.every(({ noData }) => noData === bands[0]?.noData) ? bands[0]?.noData : undefined
  const noData = chosenNoData ?? shared ?? null
  return { bands: noData === null ? bands : bands.map((band) => ({ ...band, noData: undefined })), noData }
}

/** The bands of a collection that has tiles, which may be renamed, removed or given another no-data value. */
export function updateBands(current: readonly ByocBand[], wanted: readonly ByocBand[]): ByocBand[] {
  if (wanted.length === 0)
    throw badRequest('Delete the tiles of the collection before removing all its bands.')
  return wanted.map((band) => {
    const known = current.find((other) => bandLocation(other) === bandLocation(band))
    if (!known) {
      throw badRequest(
        `The collection has no ${bandLocation(band)} to rename to ${band.name}. Once it has tiles, bands can only be renamed or removed.`,
      )
    }
    const { bitDepth = known.bitDepth, sampleFormat = known.sampleFormat } = band
    const revised = { ...band, bitDepth, sampleFormat, commonName: known.commonName, aliases: known.aliases }
    if (typeOf(revised) !== typeOf(known)) {
      throw badRequest(`The band ${band.name} is ${typeOf(known)}, which cannot change once there are tiles.`)
    }
    return revised
  })
}

/** A file whose own no-data value is overridden shows those pixels as data. */
export function noDataWarnings({ bands, noData }: BandSetup, files: readonly TileFile[]): string[] {
  return files.flatMap(({ source, key, bands: held }) => {
    const own = held[0]?.nodata
    const set = bands.filter((band) => band.source === source).map((band) => band.noData ?? noData)
    const other = set.find((value) => value !== null && Math.fround(value) !== Math.fround(Number(own)))
    if (typeof own !== 'number' || other === undefined) return []
    return `${key} declares the no-data value ${own}, and the collection's ${other} is used instead.`
  })
}
