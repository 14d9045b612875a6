// Finds what a catalog states about each band of an asset, in all the places where STAC 1.0 and 1.1 allow it.
import { type CollectionFields, type Fields, type Item, numberOf, textOf } from './item.js'

/** Where a value comes from, in order of precedence. */
export type ValueSource = 'settings' | 'band' | 'asset' | 'item' | 'collection' | 'mission' | 'file'

/** Plain JSON, because orders store it. Each field is the first that the band, asset, item or collection states. */
export interface StatedFields {
  name?: string | undefined
  commonName?: string | undefined
  scale?: number | undefined
  offset?: number | undefined
  /** NaN and the infinities are text. */
  nodata?: number | string | undefined
  unit?: string | undefined
  dataType?: string | undefined
  wavelength?: number | undefined
  /** The sun's irradiance in this band, in W/(m² µm). */
  irradiance?: number | undefined
  /** The size of a pixel. */
  resolution?: number | undefined
}

export interface StatedBand extends StatedFields {
  sources: Partial<Record<keyof StatedFields, ValueSource>>
  aliases: unknown[]
  hidden: boolean
  /** Set if the asset lists no bands, and a list of all the item's bands was taken for its own. That list's length. */
  assumedCount?: number | undefined
}

/** Some catalogs write numbers as text. */
const numeric = (value: unknown) =>
  numberOf(typeof value === 'string' && value.trim() !== '' ? Number(value) : value)

const NOT_FINITE = /^[+-]?(nan|inf|infinity)$/i

const nodataIn = ({ nodata }: Fields) =>
  typeof nodata === 'string' && NOT_FINITE.test(nodata) ? nodata : numeric(nodata)

/** Text other than an infinity, such as "nan" or "none", gives NaN, which never counts as data. */
export function parseNodata(nodata: number | string): number {
  if (typeof nodata === 'number') return nodata
  return /inf/i.test(nodata) ? (nodata.startsWith('-') ? -Infinity : Infinity) : Number.NaN
}

/** What an item or a collection can state for all its bands. There, a plain `scale` may be that of a map. */
const sharedFields = (fields: Fields): StatedFields => ({
  scale: numeric(fields['raster:scale']) || undefined,
  offset: numeric(fields['raster:offset']),
  nodata: nodataIn(fields),
  unit: textOf(fields.unit),
})

const commonNameIn = (fields: Fields) => textOf(fields.common_name ?? fields['eo:common_name'])

const bandFields = (fields: Fields): StatedFields => ({
  scale: numeric(fields.scale ?? fields['raster:scale']) || undefined,
  offset: numeric(fields.offset ?? fields['raster:offset']),
  nodata: nodataIn(fields),
  unit: textOf(fields.unit),
  commonName: commonNameIn(fields),
  dataType: textOf(fields.data_type),
  wavelength: numberOf(fields.center_wavelength ?? fields['eo:center_wavelength']),
  irradiance: numberOf(fields.solar_illumination ?? fields['eo:solar_illumination']),
  resolution:
    Math.abs(Number(Object(fields['proj:transform'])[0])) ||
    numberOf(fields.spatial_resolution ?? fields['raster:spatial_resolution'] ?? fields.gsd),
})

const listsIn = (fields: Fields): unknown[][] =>
  [fields['eo:bands'], fields['raster:bands'], fields.bands].filter(Array.isArray)

/** One entry for each position in the lists. */
function merged(lists: unknown[][]): Fields[] {
  const length = Math.max(0, ...lists.map((list) => list.length))
  return Array.from({ length }, (_, i) => Object.assign({}, ...lists.map((list) => list[i])))
}

const isNamed = (list: Fields[]) => list.some((entry) => textOf(entry.name) ?? commonNameIn(entry))

/** The item's properties, the collection, or its summaries. */
interface Parent {
  source: ValueSource
  shared: StatedFields
  /** Lists of different lengths do not describe the same bands, and stay apart. */
  lists: Fields[][]
}

function parentOf(source: ValueSource, fields: Fields): Parent {
  const lists = listsIn(fields)
  const lengths = [...new Set(lists.map(({ length }) => length))]
  return {
    source,
    shared: sharedFields(fields),
    lists: lengths.map((length) => merged(lists.filter((list) => list.length === length))),
  }
}

const parsedCollections = new WeakMap<CollectionFields, Parent[]>()

function collectionParents(collection: CollectionFields | undefined): Parent[] {
  if (!collection) return []
  const parents =
    parsedCollections.get(collection) ??
    [collection.fields, collection.summaries].map((fields) => parentOf('collection', fields))
  parsedCollections.set(collection, parents)
  return parents
}

/** The entry with this name, or else the only one with this common name. */
function entryNamed(list: Fields[], name: string | undefined, commonName = name): Fields | undefined {
  const named = name === undefined ? undefined : list.find((entry) => entry.name === name)
  if (named || commonName === undefined) return named
  const [first, second] = list.filter((entry) => commonNameIn(entry) === commonName)
  return second ? undefined : first
}

export interface AssetRole {
  /** Whether what the item and the collection say about all bands is meant for this asset. */
  inherits: boolean
  /** Whether it is the item's only image, so that a list of the item's bands is a list of its bands. */
  only: boolean
}

export class BandFields {
  readonly #item: Item
  readonly #parents: Parent[]

  constructor(item: Item) {
    this.#item = item
    this.#parents = [parentOf('item', item.properties), ...collectionParents(item.collection)]
  }

  /** The asset, with the type and roles that the collection's `item_assets` gives it. */
  asset(key: string): Fields {
    const asset: Fields = Object(this.#item.assets[key])
    const { type, roles } = this.#template(key)
    return (type && !asset.type) || (roles && !asset.roles) ? { type, roles, ...asset } : asset
  }

  /** An asset that lists no bands is described as one band. */
  bands(key: string, { inherits, only }: AssetRole): StatedBand[] {
    const [asset, template] = [this.asset(key), this.#template(key)]
    const own = merged(listsIn(asset).map((list) => list.map((entry) => this.#dereferenced(entry))))
    const templates = merged(listsIn(template))
    const whole = only && !isNamed(own) && !isNamed(templates) ? this.#listOfAll(key, own.length) : undefined
    const count = own.length || whole?.length || templates.length || 1
    const inTemplate = (band: Fields, index: number) =>
      entryNamed(templates, textOf(band.name), commonNameIn(band)) ??
      (templates.length === count && !(band.name && templates[index]!.name) ? templates[index] : undefined)

    return Array.from({ length: count }, (_, index) => {
      const band = own[index] ?? {}
      const fromTemplate = inTemplate(band, index) ?? {}
      const name = textOf(band.name ?? fromTemplate.name) ?? (count === 1 ? key : undefined)
      const commonName = commonNameIn(band) ?? commonNameIn(fromTemplate) ?? name
      const aliases = [band['swath:aliases'] ?? asset['swath:aliases'] ?? []].flat()
      const inherited = (parent: Parent): [ValueSource, StatedFields][] => {
        const entries = parent.lists.map((list): StatedFields => {
          if (list === whole) return { ...bandFields(list[index]!), name: textOf(list[index]!.name) }
          if (!isNamed(list))
            return bandFields(list[list.length === count ? index : list.length === 1 ? 0 : -1] ?? {})
          const entry = entryNamed(list, name, band.name ? '' : commonName) ?? {}
          if (entry.name && entry.name !== name) aliases.push(entry.name)
          return bandFields(entry)
        })
        return [...entries, parent.shared].map((fields) => [parent.source, fields])
      }
      const [fromItem = [], ...fromCollection] = inherits ? this.#parents.map(inherited) : []
      const levels: [ValueSource, StatedFields][] = [
        ['band', { ...bandFields(band), name: textOf(band.name) }],
        ['asset', bandFields(asset)],
        ...fromItem,
        ['collection', { ...bandFields(fromTemplate), name: textOf(fromTemplate.name) }],
        ['collection', bandFields(template)],
        ...fromCollection.flat(),
      ]
      const hidden = (band['swath:hidden'] ?? asset['swath:hidden']) === true
      const assumedCount = own.length === 0 ? whole?.length : undefined
      return Object.assign(firstOfEach(levels), { aliases, hidden, assumedCount })
    })
  }

  #template(key: string): Fields {
    const templates = this.#item.collection?.itemAssets ?? {}
    return Object.hasOwn(templates, key) ? Object(templates[key]) : {}
  }

  /** Before STAC 1.0, an asset listed positions in the item's `eo:bands`. */
  #dereferenced(entry: unknown): unknown {
    return typeof entry === 'number' ? Object(this.#item.properties['eo:bands'])[entry] : entry
  }

  /** A list that names the bands of the item's only asset. One that has the asset's key lists assets instead. */
  #listOfAll(key: string, count: number): Fields[] | undefined {
    const list = this.#parents.flatMap(({ lists }) => lists).find(isNamed)
    const fits = list && (count === 0 || count === list.length)
    return fits && !list.some((entry) => entry.name === key || commonNameIn(entry) === key) ? list : undefined
  }
}

function firstOfEach(levels: [ValueSource, StatedFields][]): Omit<StatedBand, 'aliases' | 'hidden'> {
  const stated: Record<string, unknown> = {}
  const sources: Record<string, ValueSource> = {}
  for (const [source, fields] of levels) {
    for (const field in fields) {
      const value = fields[field as keyof StatedFields]
      if (value === undefined || field in stated) continue
      stated[field] = value
      sources[field] = source
    }
  }
  return Object.assign(stated, { sources })
}
