// Lists the bands of a STAC item and finds them by name. This is the only place that decides band identity.
import { findFormat, rankOf, withoutSuffix } from '../formats/registry.js'
import type { BandAliases } from '../products/mission.js'
import { missionOf } from '../products/registry.js'
import type { Raster, RasterRef } from '../raster/raster.js'
import { type Fields, hasRole, type Item, isPreview, numberOf, textOf } from './item.js'

/** A band as its item describes it. Missing fields come from the file's header. */
export interface ItemBand {
  asset: string
  ref: RasterRef
  /** From 0, in the file. */
  index: number
  name: string
  commonName: string | undefined
  /** Other names for the band. */
  aliases: unknown[]
  /** Whether the asset's key names this band too. */
  singleBand: boolean
  optical: boolean
  nodata: number | undefined
  scale: number | undefined
  offset: number | undefined
  /** The sun's irradiance in this band, in W/(m² µm). */
  irradiance: number | undefined
}

const listOf = (value: unknown): Fields[] => (Array.isArray(value) ? value.map((entry) => Object(entry)) : [])

function crsOf(fields: Fields): string | undefined {
  const epsg = numberOf(fields['proj:epsg'])
  const code = textOf(fields['proj:code']) ?? (epsg === undefined ? undefined : `EPSG:${epsg}`)
  return textOf(fields['swath:crs']) ?? code ?? textOf(fields['proj:wkt2'])
}

function bandsOfAsset(item: Item, key: string, asset: Fields): ItemBand[] {
  const format = findFormat(asset)
  if (!format) return []
  const timeIndex = numberOf(asset['swath:time_index'])
  const ref: RasterRef = {
    href: asset.href as string,
    format: format.id,
    crs: crsOf(asset) ?? crsOf(item.properties),
    // The time steps of a cube are separate items, but must share cached chunks.
    revision: (timeIndex === undefined ? undefined : item.collectionVersion) ?? item.revision,
    ...(format.kind === 'cube' && { variable: textOf(asset['swath:variable']), timeIndex: timeIndex ?? 0 }),
  }
  const lists = [asset['eo:bands'], asset['raster:bands'], asset.bands].map(listOf)
  // In STAC 1.1, fields that all bands share may be on the asset.
  const entries = Array.from({ length: Math.max(1, ...lists.map((list) => list.length)) }, (_, i): Fields => {
    return Object.assign({}, asset, { name: undefined }, ...lists.map((list) => list[i]))
  })
  const singleBand = entries.length === 1
  const anyNamed = entries.some((entry) => textOf(entry.name))

  return entries.flatMap((entry, index) => {
    const commonName = textOf(entry.common_name ?? entry['eo:common_name'])
    const name = textOf(entry.name) ?? (anyNamed ? undefined : singleBand ? key : `${key}_${index + 1}`)
    if (name === undefined || entry['swath:hidden'] === true) return []
    const wavelength = entry.center_wavelength ?? entry['eo:center_wavelength']
    return {
      asset: key,
      ref,
      index,
      name,
      commonName,
      aliases: [entry['swath:aliases'] ?? []].flat(),
      singleBand,
      optical:
        Boolean(commonName ?? wavelength) ||
        hasRole(asset, /^reflectance$/) ||
        /^(SR_)?B\d[\dA]?$/.test(name),
      // NaN always counts as no data, and the infinities are spelled "inf" and "-inf".
      nodata: numberOf(
        typeof entry.nodata === 'string' ? Number(entry.nodata.replace('inf', 'Infinity')) : entry.nodata,
      ),
      scale: numberOf(entry.scale ?? entry['raster:scale']),
      irradiance: numberOf(entry.solar_illumination ?? entry['eo:solar_illumination']),
      offset: numberOf(entry.offset ?? entry['raster:offset']),
    }
  })
}

/** Groups bands by the rank of their format, best first. Leaves out copies, such as `red-jp2` beside the COG `red`. */
function byRank(bands: ItemBand[]): ItemBand[][] {
  if (bands.every(({ ref }) => ref.format === bands[0]!.ref.format)) return [bands]
  const groups: ItemBand[][] = []
  for (const rank of [...new Set(bands.map(({ ref }) => rankOf(ref)))].sort((a, b) => a - b)) {
    const better = groups.flat()
    const [names, assets] = [better.map(({ name }) => name), better.map(({ asset }) => asset)]
    const isCopy = ({ name, asset, ref }: ItemBand) =>
      names.includes(name) || assets.includes(withoutSuffix(asset, ref))
    groups.push(bands.filter((band) => rankOf(band.ref) === rank && !isCopy(band)))
  }
  return groups
}

export class ItemBands {
  /** Measurements first, then preview images, whose bands are often called red, green and blue as well. */
  readonly #tiers: ItemBand[][]
  readonly #aliases: BandAliases

  constructor(item: Item) {
    this.#aliases = missionOf(item.properties).aliases(item.properties)
    const assets = Object.entries(item.assets).map(([key, asset]): [string, Fields] => [key, Object(asset)])
    this.#tiers = [false, true].flatMap((preview) => {
      const tier = assets.filter(([, asset]) => isPreview(asset) === preview)
      return byRank(tier.flatMap(([key, asset]) => bandsOfAsset(item, key, asset)))
    })
  }

  get all(): ItemBand[] {
    return this.#tiers.flat()
  }

  /** For error messages and lists: each band's name, and its mission's number where that differs. */
  get names(): string[] {
    const numbers = this.#aliases.map((group) => group[0]!)
    return [...this.all.map(({ name }) => name), ...numbers.filter((number) => this.find(number))]
  }

  /** By name, asset key, common name, or the number that its mission gives it. */
  find(name: string): ItemBand | undefined {
    const aliases = this.#aliases.find((group) => group.includes(name)) ?? []
    for (const bands of this.#tiers) {
      const found =
        bands.find((band) => band.name === name) ??
        bands.find((band) => band.singleBand && band.asset === name) ??
        bands.find((band) => band.commonName === name || band.aliases.includes(name)) ??
        aliases.map((alias) => bands.find((band) => hasName(band, alias.toLowerCase()))).find(Boolean)
      if (found) return found
    }
    return this.#unlisted(name)
  }

  /** `<key>_<n>` of an asset that lists no bands. The number is checked when the file is opened. */
  #unlisted(name: string): ItemBand | undefined {
    const [, key, number] = /^(.+)_([1-9]\d*)$/.exec(name) ?? []
    const first = this.all.find((band) => band.asset === key && isUnlisted(band))
    return first && { ...first, name, index: Number(number) - 1 }
  }
}

/** An asset that lists no bands is described as one band named after its key, but its file may have several. */
export const isUnlisted = ({ singleBand, name, asset }: ItemBand): boolean => singleBand && name === asset

/** The bands `<name>_1`, `<name>_2` and so on of such a file. */
export function expandUnlisted<Band extends { name: string; index: number }>(
  band: Band,
  { bands }: Raster,
): Band[] {
  if (bands.length === 1) return [band]
  return bands.map((_, index) => ({ ...band, index, name: `${band.name}_${index + 1}` }))
}

function hasName({ name, commonName, asset, singleBand }: ItemBand, alias: string): boolean {
  return [name, commonName, singleBand ? asset : undefined].some((known) => known?.toLowerCase() === alias)
}
