// Describes providers' products by their own metadata.

import pMap from 'p-map'
import { splitArchivePath } from '../../../archive-paths.js'
import { footprintOf } from '../../../engine/geo/reproject.js'
import type { FoundProduct } from '../../../engine/products/readers/index.js'
import { checkComplete } from '../../../engine/products/readers/metadata.js'
import type { ProductAsset, ProductFiles, ProductImage } from '../../../engine/products/readers/product.js'
import { readWhole } from '../../../engine/raster/ranges.js'
import { messageOf, unreadable } from '../../../errors.js'
import { decodeText } from '../../../text.js'
import {
  type Asset,
  type EarlierScan,
  FAMILY,
  type ImportRecord,
  type SourceFiles,
} from '../../catalog/index.js'
import { unionOf } from '../geometry.js'
import { toBandName } from '../names.js'
import { extensionsOf, imageFileAsset, type PlainBand, rasterItem } from '../stac-items.js'
import type { SceneBands } from './collections.js'
import { type CataloguedScene, type InspectedFile, inspect, plainScenesOf } from './images.js'
import { fingerprintOf, hashOf, idOf, namesOf } from './paths.js'
import { withSidecars } from './reads.js'
import type { Scan } from './scan.js'
import type { FindSidecars } from './sidecars.js'
import { SKIPS } from './skips.js'

const MAX_METADATA_BYTES = 16 * 2 ** 20
const PARALLEL = { products: 4, files: 8 }
const METADATA_TYPES: Record<string, string> = { xml: 'application/xml', json: 'application/json' }

type Image = ProductImage & { file: InspectedFile }

/** A product whose item is in the catalog, and whose files have not changed since. */
export interface UnchangedScene extends SceneBands {
  version: string
  mission: string
}

export const isCatalogued = (
  { ids: [id], version }: UnchangedScene,
  earlier: EarlierScan | undefined,
): boolean => earlier?.versions.get(id) === version

export async function scanProducts(
  products: readonly FoundProduct[],
  { files, summary, reads }: Scan,
  findSidecars: FindSidecars,
  earlier: EarlierScan | undefined,
  /** Those whose files are not part of this scan. */
  unchanged: UnchangedScene[],
) {
  const errors: ImportRecord[] = []
  const ids = new Set(unchanged.map((scene) => scene.ids[0]))
  // Of a product and its archive, the unpacked one is faster to read.
  const isPacked = ({ images }: FoundProduct) =>
    Number([...images.values()].some((href) => splitArchivePath(href)))
  const distinct = products
    .toSorted((a, b) => isPacked(a) - isPacked(b))
    .filter(({ path }) => {
      const isNew = ids.size < ids.add(productIdOf(path)).size
      if (!isNew) summary.skip(path, SKIPS.productCopy)
      return isNew
    })
  async function scan(
    product: FoundProduct,
  ): Promise<UnchangedScene | (UnchangedScene & CataloguedScene) | undefined> {
    const images = [...product.images.values()].flatMap((href) => withSidecars(href, findSidecars(href)))
    const failed: ImportRecord[] = []
    let load: CataloguedScene['load'] | undefined
    async function read(): Promise<UnchangedScene> {
      const { scene, text } = await scanProduct(product, files, failed, findSidecars)
      load = async () => JSON.parse(text)
      return scene
    }
    try {
      const scene = await reads.once(
        `product ${product.path}`,
        [...images, ...Object.values(product.metadata)],
        read,
        {
          keeps: () => failed.length === 0,
          accepts: (scene) => isCatalogued(scene, earlier),
        },
      )
      return load ? { ...scene, load } : scene
    } catch (error) {
      failed.push({
        at: product.path,
        error: `Cannot read this ${product.reader.name} product: ${messageOf(error).replace(/\.?$/, '.')}`,
      })
      return undefined
    } finally {
      errors.push(...failed)
    }
  }
  reads.expect(distinct.length - products.length)
  const read = await pMap(distinct, scan, { concurrency: PARALLEL.products })
  const scenes = [...unchanged, ...read.filter((scene) => scene !== undefined)]
  for (const { mission, ids } of scenes) summary.add(`${mission} products`, ids[0])
  return { scenes, errors }
}

/** Leaves out the folders and archives that are named after the product, so that unpacking it changes no id. */
function productNamesOf(path: string): string[] {
  const [, name = namesOf(path)[0], ...folders] = namesOf(`${path}/-`)
  // The AWS layout has only numbers, as in 2020/1/12/0, all of which are needed.
  if (/^\d+$/.test(name)) return [[name, ...folders].reverse().join('_')]
  return [name, ...folders.filter((folder) => !folder.startsWith(name))]
}

export const productIdOf = (path: string): string => idOf(productNamesOf(path))

async function loadText(files: SourceFiles, href: string) {
  const range = await readWhole(files.open(href), MAX_METADATA_BYTES)
  const text = decodeText(range.bytes)
  checkComplete(href, text)
  return { text, version: range.version }
}

/** An image that cannot be read is added to `errors`, and the product goes on without it. */
async function scanProduct(
  product: FoundProduct,
  files: SourceFiles,
  errors: ImportRecord[],
  findSidecars: FindSidecars,
): Promise<{ scene: UnchangedScene; text: string }> {
  const inspected = await pMap(
    product.images,
    async ([part, href]) => {
      const file = await inspect(files, href, findSidecars(href))
      if ('error' in file) errors.push({ at: href, error: file.error })
      return 'error' in file
        ? []
        : [{ href, part, file, grid: file.grid, tags: file.tags, bands: file.bands }]
    },
    { concurrency: PARALLEL.files },
  )
  const [first, ...others]: Image[] = inspected.flat()
  if (!first) throw unreadable('none of its images can be read')
  const images: [Image, ...Image[]] = [first, ...others]
  const metadata: ProductFiles['metadata'] = {}
  const versions = images.map(({ file }) => file.version)
  for (const [key, href] of Object.entries(product.metadata)) {
    const { text, version } = await loadText(files, href)
    metadata[key] = text
    versions.push(version)
  }

  const names = productNamesOf(product.path)
  const { family, datetime, footprint, properties, assetOf } = product.reader.describe({
    name: names[0] ?? '',
    images,
    metadata,
  })
  const plain = plainScenesOf(images.map(({ file }) => file))
  const assets = images.map((image) => [
    image.part,
    imageAsset(image, assetOf(image), plain.bandNames.get(image.href)),
  ])
  const documents = Object.entries(product.metadata).map(([key, href]) => {
    const type = METADATA_TYPES[href.slice(href.lastIndexOf('.') + 1)] ?? 'text/plain'
    return [key, { href, type, roles: ['metadata'] }]
  })
  const grid = unionOf([first.grid, ...others.map((image) => image.grid)])
  const id = productIdOf(product.path)
  const item = rasterItem({
    ...{ id, grid, time: datetime, undated: false },
    footprint: footprint ?? footprintOf(grid),
    properties: { ...properties, [FAMILY]: family, ...fingerprintOf(versions) },
    assets: Object.fromEntries([...assets, ...documents]),
  })
  // As text, the item no longer keeps the metadata in memory that its values were cut from.
  const text = JSON.stringify({ ...item, stac_extensions: extensionsOf(item) })
  const version = hashOf(versions)
  return {
    scene: {
      ids: [id, ...plain.ids],
      href: first.href,
      names,
      bands: [],
      family,
      version,
      mission: product.reader.name,
    },
    text,
  }
}

/** `plainNames` are those that the bands get without a reader. Scripts were written against them, so they stay. */
function imageAsset(
  { href, part, file }: Image,
  { bands, visual }: ProductAsset,
  plainNames: string[] = [],
): Asset {
  const described = file.bands.map((header, i): PlainBand => {
    const {
      name,
      aliases = [],
      ...stated
    } = bands[i] ?? { name: file.bands.length === 1 ? part : `${part}_${i + 1}` }
    // A number belongs to the mission: in a file called NDVI_B01 it is not the band B01.
    const former = plainNames.slice(i, i + 1).filter((plain) => !/^B\d+$/.test(plain))
    const others = [...aliases, ...former].filter((alias) => alias !== name)
    return {
      ...stated,
      name: toBandName(name),
      aliases: others.length > 0 ? others : undefined,
      description: header.description,
      dataType: header.dataType,
      scale: stated.scale ?? header.scale,
      offset: stated.offset ?? header.offset,
      // A file that declares another value was rewritten by someone.
      nodata: header.nodata ?? stated.nodata,
    }
  })
  const asset = imageFileAsset(href, file, described)
  return visual ? { ...asset, roles: ['visual'] } : asset
}
