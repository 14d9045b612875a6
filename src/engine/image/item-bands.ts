// Lists the bands of a STAC item and finds them by name. This is the only place that decides band identity.
import { findAssetFormat, rankOf, sidecarsOf, vrt, withoutSuffix } from '../formats/registry.js'
import { alternatesOf } from '../locate.js'
import type { BandAliases } from '../products/mission.js'
import { missionOf } from '../products/registry.js'
import type { Raster, RasterRef } from '../raster/raster.js'
import { BandFields, type StatedBand, type StatedFields, type ValueSource } from './band-fields.js'
import { type StatedColours, statedColours } from './colours.js'
import {
  ALL_BANDS,
  type BandOverride,
  type Fields,
  hasRole,
  type Item,
  isPreview,
  numberOf,
  textOf,
} from './item.js'

/** A band as the catalog describes it. `bandValuesOf` adds the mission's rules and the file's header. */
export interface ItemBand extends StatedFields, Pick<StatedBand, 'sources' | 'assumedCount'> {
  asset: string
  ref: RasterRef
  /** From 0, in the file. */
  index: number
  name: string
  /** Other names for the band. */
  aliases: unknown[]
  /** Whether the asset's key names this band too. */
  singleBand: boolean
  optical: boolean
  /** Set if the asset has one of these roles, or the band's name has the word. */
  measures?: 'reflectance' | 'radiance' | undefined
  /** From the collection's settings. */
  override?: BandOverride | undefined
  /** For an asset that lists no bands: the overrides of `<key>_<n>`, by index, and of all bands. */
  unlistedOverrides?: Record<string, BandOverride | undefined> | undefined
  colours?: StatedColours | undefined
}

export interface FoundBand extends ItemBand {
  /** What gives the band the name that was asked for. */
  namedBy: ValueSource
}

const RESOLUTION_SUFFIX = /[-_.]R?(\d+)m$/i

const withoutResolution = (name: string) => name.replace(RESOLUTION_SUFFIX, '')

/** USGS has used file names, such as `ST_B10.TIF`, as keys. */
const asAlias = (name: string) => withoutResolution(name.replace(/\.tiff?$/i, '')).toLowerCase()

function crsOf(fields: Fields): string | undefined {
  const epsg = numberOf(fields['proj:epsg'])
  const code = textOf(fields['proj:code']) ?? (epsg === undefined ? undefined : `EPSG:${epsg}`)
  const json = fields['proj:projjson'] ? JSON.stringify(fields['proj:projjson']) : undefined
  return textOf(fields['swath:crs']) ?? code ?? textOf(fields['proj:wkt2']) ?? json
}

function refOf(item: Item, asset: Fields): RasterRef {
  const format = findAssetFormat(asset)!
  const timeIndex = numberOf(asset['swath:time_index'])
  return {
    href: asset.href as string,
    alternates: alternatesOf(asset),
    format: format.id,
    sidecars: sidecarsOf(asset),
    crs: crsOf(asset) ?? crsOf(item.properties),
    // The time steps of a cube are separate items, but must share cached chunks.
    revision: (timeIndex === undefined ? undefined : item.collectionVersion) ?? item.revision,
    ...(format.kind === 'cube' && { variable: textOf(asset['swath:variable']), timeIndex: timeIndex ?? 0 }),
  }
}

function bandsOfAsset(item: Item, key: string, asset: Fields, entries: StatedBand[]): ItemBand[] {
  const ref = refOf(item, asset)
  const singleBand = entries.length === 1
  const anyNamed = entries.some(({ sources }) => sources.name === 'band')
  return entries.flatMap(({ hidden, ...stated }, index) => {
    if (hidden || (anyNamed && stated.sources.name !== 'band')) return []
    const name = stated.name ?? (singleBand ? key : `${key}_${index + 1}`)
    // Names from the item or the collection are added to those that the asset's key gives.
    const inherited = stated.name !== undefined && !anyNamed
    const measures = /radiance/i.test(name) || hasRole(asset, /^radiance$/) ? 'radiance' : undefined
    const reflectance = hasRole(asset, /^reflectance$/)
    return {
      ...stated,
      asset: key,
      ref,
      index,
      name,
      aliases: inherited ? [...stated.aliases, `${key}_${index + 1}`, index === 0 && key] : stated.aliases,
      singleBand,
      optical:
        Boolean(stated.commonName ?? stated.wavelength) || reflectance || /^(SR_)?B\d[\dA]?$/.test(name),
      measures: measures ?? (reflectance ? 'reflectance' : undefined),
      resolution: Number(RESOLUTION_SUFFIX.exec(key)?.[1]) || stated.resolution,
    }
  })
}

const isFiner = (a: ItemBand, b: ItemBand) => (a.resolution ?? Number.NaN) < (b.resolution ?? Number.NaN)

/** Groups bands by the rank of their format, best first. Leaves out copies, such as `red-jp2` beside the COG `red`. */
function byRank(bands: ItemBand[]): ItemBand[][] {
  if (bands.every(({ ref }) => ref.format === bands[0]!.ref.format)) return [bands]
  const groups: ItemBand[][] = []
  for (const rank of [...new Set(bands.map(({ ref }) => rankOf(ref)))].sort((a, b) => a - b)) {
    const better = groups.flat()
    const group: ItemBand[] = []
    for (const band of bands.filter(({ ref }) => rankOf(ref) === rank)) {
      const key = withoutSuffix(band.asset, band.ref)
      const copies = better.filter(({ name, asset }) => name === band.name || asset === key)
      if (copies.length === 0) group.push(band)
      else if (copies.every((copy) => isFiner(band, copy)))
        groups.find((other) => other.includes(copies[0]!))!.push(band)
    }
    groups.push(group)
  }
  return groups
}

/** The finest of the bands that have a name, then its copies at other resolutions, or at unknown ones. */
function copiesAmong(matches: ItemBand[]): ItemBand[] {
  const finest = matches.reduce((best, band) => (isFiner(band, best) ? band : best))
  const copies = [finest]
  for (const band of matches) {
    const repeats = ({ asset, resolution }: ItemBand) =>
      asset === band.asset || (resolution !== undefined && resolution === band.resolution)
    if (withoutResolution(band.name) === withoutResolution(finest.name) && !copies.some(repeats))
      copies.push(band)
  }
  return copies
}

export class ItemBands {
  static #latest: { item: Item; bands: ItemBands } | undefined

  /** A render asks about its first item several times. Keeping the bands of every item would take much memory. */
  static of(item: Item): ItemBands {
    if (ItemBands.#latest?.item !== item) ItemBands.#latest = { item, bands: new ItemBands(item) }
    return ItemBands.#latest.bands
  }

  /** Measurements first, then preview images, whose bands are often called red, green and blue as well. */
  readonly #tiers: ItemBand[][]
  readonly #aliases: BandAliases
  /** From each name that the owner gives to the key of its override. */
  readonly #ownerNames = new Map<string, string>()

  /** Without `assumeList`, a list of all the item's bands is not applied to its only asset. See `fitsFile`. */
  constructor(item: Item, { assumeList = true } = {}) {
    this.#aliases = missionOf(item).aliases(item)
    const fields = new BandFields(item)
    const found = Object.keys(item.assets)
      .map((key) => ({ key, asset: fields.asset(key) }))
      .map(({ key, asset }) => ({ key, asset, format: findAssetFormat(asset) }))
      .filter(({ format }) => format)
    const stored = found.filter(({ format }) => format !== vrt)
    // Beside an item's other rasters, a VRT only repeats them.
    const rasters = stored.length > 0 ? stored : found
    const measured = rasters.filter(({ asset }) => !isPreview(asset))
    const previews = rasters.filter(({ asset }) => isPreview(asset))
    const main = measured.length > 0 ? measured : previews
    const [first = [], second = []] = [measured, previews].map((tier) =>
      tier.flatMap(({ key, asset }) => {
        const only = assumeList && tier === main && main.length === 1 && !numberIn(this.#aliases, [key])
        return bandsOfAsset(item, key, asset, fields.bands(key, { inherits: tier === main, only }))
      }),
    )
    this.#tiers = [...byRank(first), ...byRank(second)]
    const overrides = item.collection?.overrides
    if (overrides) this.#override(overrides, main === measured ? first : second)
    for (const { key, asset } of rasters) describeColours([...first, ...second], key, isPreview(asset))
  }

  get all(): ItemBand[] {
    return this.#tiers.flat()
  }

  /** For error messages and lists: each band's name, and those from its owner and its mission. */
  get names(): string[] {
    const others = [...this.#ownerNames.keys(), ...this.#aliases.map((group) => group[0]!)]
    return [...this.all.map(({ name }) => name), ...others.filter((name) => this.find(name))]
  }

  /** At the finest resolution that the item states. */
  find(name: string): FoundBand | undefined {
    return this.findCopies(name)[0]
  }

  /** The band at each of its resolutions. Empty if there is no such band. */
  findCopies(name: string): FoundBand[] {
    const owned = this.#matchOwnerName(name)
    const { bands, namedBy } = owned ? { bands: owned, namedBy: 'settings' as const } : this.#match(name)
    return bands.map((band) => ({ ...band, namedBy }))
  }

  #matchOwnerName(name: string): ItemBand[] | undefined {
    const key = this.#ownerNames.get(name)
    const bands = key === undefined ? [] : this.#match(key, false).bands
    return bands.length > 0 ? bands : undefined
  }

  /** By name, asset key, common name, or the number that its mission gives it. */
  #match(name: string, ownerNames = true): { bands: ItemBand[]; namedBy: ValueSource } {
    const aliases = this.#aliases.find((group) => group.includes(name)) ?? []
    for (const tier of this.#tiers) {
      const where = (matches: (band: ItemBand) => boolean) => {
        const found = tier.filter(matches)
        return found.length > 0 ? copiesAmong(found) : undefined
      }
      let bands = where((band) => band.name === name)
      if (bands) return { bands, namedBy: bands[0]!.sources.name ?? 'asset' }
      bands = where((band) => band.singleBand && band.asset === name)
      if (bands) return { bands, namedBy: 'asset' }
      bands = where((band) => band.commonName === name || band.aliases.includes(name))
      if (bands) return { bands, namedBy: bands[0]!.sources.commonName ?? 'band' }
      for (const alias of ownerNames ? aliases : []) bands ??= this.#matchOwnerName(alias)
      if (bands) return { bands, namedBy: 'settings' }
      for (const alias of aliases) bands ??= where((band) => hasName(band, alias.toLowerCase()))
      if (bands) return { bands, namedBy: 'mission' }
    }
    // `<key>_<n>` of an asset that lists no bands. The number is checked when the file is opened.
    const [, key, number] = /^(.+)_([1-9]\d*)$/.exec(name) ?? []
    const first = this.#unlisted(key)
    return { bands: first ? [numberedBand(first, Number(number) - 1)] : [], namedBy: 'asset' }
  }

  #unlisted(key: string | undefined): ItemBand | undefined {
    return this.all.find((band) => band.asset === key && isUnlisted(band))
  }

  /** An override's key is any name by which a script finds the band. */
  #override(overrides: Record<string, BandOverride>, main: ItemBand[]): void {
    const { [ALL_BANDS]: shared, ...named } = overrides
    for (const band of main) {
      band.override = shared
      if (isUnlisted(band)) band.unlistedOverrides = { [ALL_BANDS]: shared }
    }
    for (const [key, { commonName, aliases = [] }] of Object.entries(named)) {
      for (const name of commonName ? [commonName, ...aliases] : aliases) this.#ownerNames.set(name, key)
    }
    const changes = Object.entries(named).flatMap(([key, override]) => {
      const { bands } = this.#match(key, false)
      return (bands.length > 0 ? bands : this.findCopies(key)).map((band) => ({ band, override }))
    })
    const all = this.all
    for (const { band, override } of changes) {
      const listed = all.find(({ asset, index }) => asset === band.asset && index === band.index)
      if (listed) listed.override = { ...listed.override, ...override }
      const first = this.#unlisted(band.asset)
      if (!first) continue
      const { unlistedOverrides: others } = first
      first.unlistedOverrides = { ...others, [band.index]: { ...others?.[band.index], ...override } }
    }
    for (const band of all) Object.assign(band, withOverride(band, band.override))
  }
}

/** The owner's common name replaces the item's. */
function withOverride<Band extends Partial<ItemBand>>(band: Band, override: BandOverride | undefined): Band {
  const commonName = override?.commonName
  return { ...band, override, ...(commonName && { commonName, optical: true }) }
}

function describeColours(all: ItemBand[], key: string, visual: boolean): void {
  const bands = all.filter(({ asset }) => asset === key)
  const [first] = bands
  if (!first) return
  const named = isUnlisted(first) ? [0, 1, 2, 3].map((index) => numberedBand(first, index)) : bands
  const colours = statedColours(
    named.map(({ index, name, commonName, wavelength, override }) => ({
      index,
      wavelength: isUnlisted(first) ? undefined : wavelength,
      commonName: isUnlisted(first) ? override?.commonName : commonName,
      name: override?.aliases?.[0] ?? name,
    })),
    visual,
  )
  for (const band of bands) band.colours = colours
}

/** An asset that lists no bands is described as one band named after its key, but its file may have several. */
export const isUnlisted = ({ singleBand, name, asset }: ItemBand): boolean => singleBand && name === asset

/** False if the band comes from a list that turns out not to be that of its file. */
export const fitsFile = ({ assumedCount }: ItemBand, { bands }: Raster): boolean =>
  assumedCount === undefined ||
  assumedCount === bands.length ||
  assumedCount === bands.filter(({ colour }) => colour !== 'alpha').length

type Expandable = Pick<ItemBand, 'name' | 'index'> & Partial<ItemBand>

function numberedBand<Band extends Expandable>(first: Band, index: number): Band {
  const band = { ...first, index, name: `${first.name}_${index + 1}` }
  const { unlistedOverrides: overrides, override } = first
  if (!overrides) return band
  const own = index > 0 && override?.commonName ? { ...band, commonName: undefined } : band
  return withOverride(own, { ...overrides[ALL_BANDS], ...overrides[index] })
}

/** The bands `<name>_1`, `<name>_2` and so on of such a file. */
export const expandUnlisted = <Band extends Expandable>(band: Band, { bands }: Raster): Band[] =>
  bands.length === 1 ? [band] : bands.map((_, index) => numberedBand(band, index))

type Named = Pick<ItemBand, 'name' | 'asset'> & Partial<ItemBand>

const namesOf = ({ name, asset, singleBand, commonName }: Named) => [
  name,
  singleBand ? asset : undefined,
  commonName,
]

const hasName = (band: ItemBand, alias: string): boolean =>
  namesOf(band).some((name) => name && asAlias(name) === alias)

function numberIn(aliases: BandAliases, names: unknown[]): string | undefined {
  for (const name of names) {
    const wanted = typeof name === 'string' && asAlias(name)
    const group = wanted && aliases.find((group) => group.some((alias) => alias.toLowerCase() === wanted))
    if (group) return group[0]
  }
  return undefined
}

/** The name that the mission gives a band, such as B04 or SCL. */
export function missionNumberOf(band: Named, aliases: BandAliases): string | undefined {
  const { commonName, aliases: given = [] } = band.override ?? {}
  return numberIn(aliases, [...given, commonName, ...namesOf(band), ...(band.aliases ?? [])])
}
