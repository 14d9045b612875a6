// Sorts an item's assets into the imagery, masks and sidecars of a bundle.
import type { Geometry } from 'geojson'
import { isInRasterFolder } from '../../../engine/formats/registry.js'
import { type Fields, hasRole, isPreview } from '../../../engine/image/item.js'
import { type ItemBand, ItemBands } from '../../../engine/image/item-bands.js'
import type { MosaicRule } from '../../../engine/image/mosaic.js'
import type { GainOffset } from '../../../engine/image/units.js'
import { alternatesOf, type Locations } from '../../../engine/locate.js'
import type { Product } from '../../../engine/products/mission.js'
import type { Scene as CatalogScene } from '../../catalog/index.js'
import { itemOf } from '../../process/index.js'
import { invalidField } from '../errors.js'
import { isXml, safeName, stemAndExtension } from '../names.js'
import { harmonizationSchema, type ItemType } from './item-types.js'

export interface Asset extends Locations {
  key: string
  type: string | undefined
  /** The delivered file's name, without its extension. */
  stem: string
  extension: string
}

export interface RasterAsset extends Asset {
  /** As far as the item describes them. */
  bands: ItemBand[]
  /** Used instead if `bands` are assumed, and the file has another number of them. */
  fallbackBands?: ItemBand[] | undefined
}

/** An item's bundle, as it was when the order was placed. */
export interface OrderItem {
  id: string
  itemType: string
  bundle: string
  /** The collection's owner, with whose grants the files are read. */
  owner: string
  time: number
  geometry: Geometry | null
  bbox?: number[] | undefined
  properties: Fields
  collection?: Product['collection']
  /** The collection's. Absent in orders stored by earlier versions, which used `fill`. */
  mosaicRule?: MosaicRule
  imagery: RasterAsset[]
  masks: RasterAsset[]
  sidecars: Asset[]
  /** By band name. Absent where the order's harmonization has no rule for this item. */
  harmonization?: Record<string, GainOffset> | undefined
}

const MASK_KEY = /udm|mask|^scl$|^qa|_qa/i
const MASK_ROLE = /mask|^cloud|^snow-ice$|^saturation$/

/** Uses the first bundle whose assets the item has. Returns `undefined` if there is none. */
export function sceneOf(
  found: CatalogScene,
  { collection, profile }: ItemType,
  name: string,
  bundles: string[],
): OrderItem | undefined {
  const { id, geometry, bbox, properties, assets = {} } = found.item
  const keysOf = (bundle: string) =>
    bundle === 'all' ? Object.keys(assets) : (profile.bundles[bundle] ?? [])
  const bundle = bundles.find((one) => keysOf(one).every((key) => Object.hasOwn(assets, key)))
  if (!bundle) return undefined

  const bandsOf = (assumeList: boolean) => new ItemBands(itemOf(found), { assumeList }).all
  const bands = bandsOf(true)
  const described = keysOf(bundle).map((key) => {
    const fields: Fields = assets[key] ?? {}
    const href = String(fields.href)
    const [given, extension] = stemAndExtension(href)
    const stem = safeName(given.startsWith(id) && !isInRasterFolder(href) ? given : `${id}_${key}`)
    const type = typeof fields.type === 'string' ? fields.type : undefined
    const inAsset = (band: ItemBand) => band.asset === key
    const own = bands.filter(inAsset)
    const asset = {
      key,
      href,
      alternates: alternatesOf(fields),
      type,
      stem,
      extension,
      bands: own,
      fallbackBands: own[0]?.assumedCount ? bandsOf(false).filter(inAsset) : undefined,
    }
    const mask = MASK_KEY.test(key) || hasRole(fields, MASK_ROLE)
    return { asset, mask, preview: isPreview(fields), metadata: hasRole(fields, /^metadata$/) }
  })
  const rasters = described.filter(({ asset }) => asset.bands.length > 0)
  const measured = rasters.filter(({ mask, preview }) => !mask && !(preview && bundle === 'all'))
  const others = described.filter(({ asset }) => asset.bands.length === 0)
  const wanted = others.filter(
    ({ asset, metadata }) => bundle !== 'all' || metadata || isXml(asset) || /rpc/i.test(asset.key),
  )
  const imagery = (measured.length > 0 ? measured : rasters.filter(({ mask }) => !mask)).map(
    ({ asset }) => asset,
  )
  const masks = rasters.filter(({ mask }) => mask).map(({ asset }) => asset)
  if (rasters.length === 0) return undefined
  return {
    id,
    itemType: name,
    bundle,
    owner: collection.accountId,
    mosaicRule: collection.mosaicRule,
    time: found.time,
    geometry,
    bbox,
    properties,
    collection: { id: collection.id, platform: found.collection.platform },
    // If a bundle has only masks, the first is its imagery.
    imagery: imagery.length > 0 ? imagery : masks.splice(0, 1),
    masks,
    sidecars: wanted.map(({ asset: { bands: _, ...asset } }) => asset),
  }
}

/** The item's own gains and offsets, or else those of its collection. */
export function harmonizationOf(
  { id, properties }: OrderItem,
  { collection, profile }: ItemType,
  target: string,
): OrderItem['harmonization'] {
  const own = harmonizationSchema.optional().safeParse(properties['swath:harmonization'])
  if (!own.success)
    throw invalidField('tools.harmonize', `the swath:harmonization of the item "${id}" is malformed.`)
  const source = [own.data ?? {}, profile.harmonization].find((rules) => Object.hasOwn(rules, target))
  if (!source) {
    throw invalidField(
      'tools.harmonize.target_sensor',
      `neither the item "${id}" nor its collection has gains and offsets for "${target}". Planet's are not public: ` +
        `set your own under /compute/ops/item-types/${collection.id}.`,
    )
  }
  const instruments = [properties.instrument, properties.instruments].flat()
  return source[target]?.find(
    ({ instrument }) => instrument === undefined || instruments.includes(instrument),
  )?.bands
}
