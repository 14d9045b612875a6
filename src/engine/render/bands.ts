// Which bands a STAC item offers, and which of them a script means by a name.
import type { RasterRef } from '../raster/raster.js'
import { aliasesFor } from './aliases.js'
import { type Fields, type Item, numberOf, textOf } from './item.js'

/** A band as its item describes it. What the item leaves out comes from the file's header. */
export interface ItemBand {
  asset: string
  ref: RasterRef
  /** From 0, in the file. */
  index: number
  name: string
  commonName: string | undefined
  /** Further names that it answers to. */
  aliases: unknown[]
  /** Whether the asset's key names this band too. */
  alone: boolean
  optical: boolean
  nodata: number | undefined
  scale: number | undefined
  offset: number | undefined
  /** The sun's irradiance in this band, in W/(m² µm). */
  irradiance: number | undefined
}

const RASTER_TYPE = /^image\/(vnd\.stac\.)?(geo)?tiff|^image\/x\.geotiff|zarr/i
const RASTER_EXTENSION = /\.tiff?(\?|$)/i

const listOf = (value: unknown): Fields[] => (Array.isArray(value) ? value.map((entry) => Object(entry)) : [])
const hasRole = ({ roles }: Fields, ...wanted: string[]) =>
  Array.isArray(roles) && roles.some((role) => wanted.includes(role))

function isRaster({ href, type }: Fields): boolean {
  return typeof href === 'string' && (RASTER_TYPE.test(String(type)) || RASTER_EXTENSION.test(href))
}

function crsOf(fields: Fields): string | undefined {
  const epsg = numberOf(fields['proj:epsg'])
  const code = textOf(fields['proj:code']) ?? (epsg === undefined ? undefined : `EPSG:${epsg}`)
  return textOf(fields['swath:crs']) ?? code ?? textOf(fields['proj:wkt2'])
}

function bandsOfAsset(item: Item, key: string, asset: Fields): ItemBand[] {
  const ref: RasterRef = {
    href: asset.href as string,
    timeIndex: /zarr/i.test(String(asset.type)) ? (numberOf(asset['swath:time_index']) ?? 0) : undefined,
    crs: crsOf(asset) ?? crsOf(item.properties),
    revision: item.revision,
  }
  const lists = [asset['eo:bands'], asset['raster:bands'], asset.bands].map(listOf)
  // STAC 1.1 lets the asset hold what all its bands share.
  const entries = Array.from({ length: Math.max(1, ...lists.map((list) => list.length)) }, (_, i): Fields => {
    return Object.assign({}, asset, { name: undefined }, ...lists.map((list) => list[i]))
  })
  const alone = entries.length === 1
  const anyNamed = entries.some((entry) => textOf(entry.name))

  return entries.flatMap((entry, index) => {
    const commonName = textOf(entry.common_name ?? entry['eo:common_name'])
    const name = textOf(entry.name) ?? (anyNamed ? undefined : alone ? key : `${key}_${index + 1}`)
    if (name === undefined || entry['swath:hidden'] === true) return []
    const wavelength = entry.center_wavelength ?? entry['eo:center_wavelength']
    return {
      asset: key,
      ref,
      index,
      name,
      commonName,
      aliases: [entry['swath:aliases'] ?? []].flat(),
      alone,
      optical:
        Boolean(commonName ?? wavelength) || hasRole(asset, 'reflectance') || /^(SR_)?B\d[\dA]?$/.test(name),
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

export class ItemBands {
  /** Measurements first, then pictures, whose bands are often called red, green and blue as well. */
  readonly #tiers: ItemBand[][]
  readonly #item: Item

  constructor(item: Item) {
    this.#item = item
    const rasters = Object.entries(item.assets).filter(([, asset]) => isRaster(Object(asset)))
    this.#tiers = [false, true].map((picture) =>
      rasters
        .filter(([, asset]) => hasRole(asset, 'visual', 'overview', 'thumbnail') === picture)
        .flatMap(([key, asset]) => bandsOfAsset(item, key, asset)),
    )
  }

  get all(): ItemBand[] {
    return this.#tiers.flat()
  }

  /** For telling a person what there is: each band's name, and its mission's number where that differs. */
  get names(): string[] {
    const numbers = aliasesFor(this.#item.properties).map((group) => group[0]!)
    return [...this.all.map(({ name }) => name), ...numbers.filter((number) => this.find(number))]
  }

  /** By name, asset key, common name, or the number that its mission gives it. */
  find(name: string): ItemBand | undefined {
    const aliases = aliasesFor(this.#item.properties).find((group) => group.includes(name)) ?? []
    for (const bands of this.#tiers) {
      const found =
        bands.find((band) => band.name === name) ??
        bands.find((band) => band.alone && band.asset === name) ??
        bands.find((band) => band.commonName === name || band.aliases.includes(name)) ??
        aliases.map((alias) => bands.find((band) => answersTo(band, alias.toLowerCase()))).find(Boolean)
      if (found) return found
    }
    return this.#unlisted(name)
  }

  /** `<key>_<n>` of an asset that lists no bands. The file's header will say whether it has so many. */
  #unlisted(name: string): ItemBand | undefined {
    const [, key, number] = /^(.+)_([1-9]\d*)$/.exec(name) ?? []
    const first = this.all.find((band) => band.alone && band.asset === key && band.name === key)
    return first && { ...first, name, index: Number(number) - 1 }
  }
}

function answersTo({ name, commonName, asset, alone }: ItemBand, alias: string): boolean {
  return [name, commonName, alone ? asset : undefined].some((known) => known?.toLowerCase() === alias)
}
